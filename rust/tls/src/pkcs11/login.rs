//! Logging in, such that no refused PIN is sent twice: a few tries lock a token.
//!
//! Tokens refuse a PIN with all sorts of codes, and need not show that they have counted a try. So
//! every failed login counts as a refusal, unless the session was lost during the login.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use aws_lc_rs::digest::{SHA256, digest};
use cryptoki::error::RvError::{self, *};
use cryptoki_sys::*;

use super::api::{Api, Session};
use super::fault::{Fault, Result, name_of};
use super::lock;
use super::search::Token;
use super::uri::unpadded;

const FAILED_TRIES: CK_FLAGS =
    CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED;

/// For the whole process, since every Worker's tries count against the same token.
static TOKENS: Mutex<BTreeMap<TokenName, Arc<Mutex<Pins>>>> = Mutex::new(BTreeMap::new());

/// Its manufacturer, serial number and label.
type TokenName = [Vec<u8>; 3];

/// The hashes of the PINs that a token has been given.
#[derive(Default)]
struct Pins {
    accepted: Option<Vec<u8>>,
    /// Whether the last login with the accepted PIN was interrupted by a lost session.
    was_cut_off: bool,
    /// Each with the token's answer.
    refused: BTreeMap<Vec<u8>, RvError>,
}

pub(super) fn log_in(
    api: &Api,
    session: &Session,
    token: &Token,
    user: CK_USER_TYPE,
    pin: Option<&[u8]>,
) -> Result<()> {
    let label = token.label();
    let refuse = |why: &str| Fault::lasting("PIN_REFUSED", format_args!("token \"{label}\" {why}"));
    if pin.is_none() && user == CKU_USER && !token.has(CKF_LOGIN_REQUIRED) {
        return Ok(());
    }
    if pin.is_none() && !token.has(CKF_PROTECTED_AUTHENTICATION_PATH) {
        return Err(refuse("needs a PIN; pass it as pin"));
    }
    let info = &token.info;
    let name = [&info.manufacturerID[..], &info.serialNumber, &info.label];
    let pins = lock(&TOKENS).entry(name.map(|it| unpadded(it).to_vec())).or_default().clone();
    // Held throughout, so that threads cannot each try the same PIN at once.
    let mut pins = lock(&pins);
    let hash = digest(&SHA256, pin.unwrap_or_default()).as_ref().to_vec();
    let is_known = pins.accepted.as_ref() == Some(&hash);
    let has_failed_tries = || api.token_info(token.slot).map(|it| it.flags & FAILED_TRIES != 0);
    if is_known && pins.was_cut_off && has_failed_tries()? {
        pins.refused.entry(hash.clone()).or_insert(PinIncorrect);
    }
    if let Some(&answer) = pins.refused.get(&hash) {
        let answer = name_of(answer);
        return Err(refuse(&format!(
            "has refused this PIN ({answer}), and this process will not try it again"
        )));
    }
    // Skip a needless login, since a failed one could use up a try.
    if is_known && user == CKU_USER && session.is_logged_in().unwrap_or(false) {
        return Ok(());
    }
    let Err(fault) = session.log_in(user, pin) else {
        (pins.accepted, pins.was_cut_off) = (Some(hash), false);
        return Ok(());
    };
    let answer = fault.answer.unwrap_or(GeneralError);
    let is_lost = || session.is_logged_in().is_err();
    let fault = match answer {
        // The token has not looked at the PIN, since a login holds for the whole process.
        UserAlreadyLoggedIn if is_known || pins.accepted.is_none() => return Ok(()),
        UserAlreadyLoggedIn => {
            return Err(refuse("is logged in with another PIN; close its other keys first"));
        }
        PinLocked => {
            refuse("has locked its PIN (CKR_PIN_LOCKED); the security officer must reset it")
        }
        PinIncorrect | PinInvalid | PinLenRange | PinExpired => {
            refuse(&format!("refused the PIN ({})", name_of(answer)))
        }
        // For example, nobody used the keypad. The person there decides whether to try again.
        _ if pin.is_none() => return Err(Fault { is_loss: fault.is_loss && is_known, ..fault }),
        // The session had gone before the call, so the PIN reached no token.
        SessionHandleInvalid | CryptokiNotInitialized if is_lost() => return Err(fault),
        _ if has_failed_tries().unwrap_or(false) => {
            refuse(&format!("refused the PIN ({})", name_of(answer)))
        }
        _ if is_known && !pins.was_cut_off && is_lost() => {
            pins.was_cut_off = true;
            return Err(fault);
        }
        _ => Fault::lasting(
            "TOKEN_FAILED",
            format_args!(
                "{}; that may have used up a try, so this process will not send this PIN again",
                fault.message
            ),
        ),
    };
    pins.refused.insert(hash, answer);
    Err(fault)
}
