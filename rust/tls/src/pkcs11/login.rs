//! Logging in, such that no wrong PIN is tried twice: a few tries lock a token.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use aws_lc_rs::digest::{SHA256, digest};
use cryptoki::error::{Error, RvError};
use cryptoki::session::UserType;
use cryptoki::slot::TokenInfo;
use cryptoki::types::RawAuthPin;

use super::fault::{Fault, Result, name_of};
use super::lock;
use super::module::Lease;

/// For the whole process, since every Worker's tries count against the same token.
static TOKENS: Mutex<BTreeMap<[String; 3], Arc<Mutex<Pins>>>> = Mutex::new(BTreeMap::new());

/// The hashes of the PINs that a token has been given.
#[derive(Default)]
struct Pins {
    accepted: Option<Vec<u8>>,
    refused: Vec<Vec<u8>>,
}

pub(super) fn log_in(session: &Lease, token: &TokenInfo, pin: Option<&[u8]>) -> Result<()> {
    let label = token.label();
    let refuse = |why: &str| Fault::lasting("PIN_REFUSED", format_args!("token \"{label}\" {why}"));
    if pin.is_none() && !token.login_required() {
        return Ok(());
    }
    if pin.is_none() && !token.protected_authentication_path() {
        return Err(refuse("needs a PIN; pass it as pin"));
    }
    let name = [token.manufacturer_id(), token.serial_number(), label].map(String::from);
    let pins = lock(&TOKENS).entry(name).or_default().clone();
    // Held throughout, so that threads cannot each try the same PIN at once.
    let mut pins = lock(&pins);
    let hash = digest(&SHA256, pin.unwrap_or_default()).as_ref().to_vec();
    if pins.refused.contains(&hash) {
        return Err(refuse("has refused this PIN, and this process will not try it again"));
    }
    let outcome = match pin {
        Some(pin) => session.login_with_raw(UserType::User, &RawAuthPin::new(pin.to_vec().into())),
        None => session.login(UserType::User, None),
    };
    let is_known = pins.accepted.as_ref() == Some(&hash);
    match outcome {
        Ok(()) => pins.accepted = Some(hash),
        // The token has not looked at the PIN, since a login holds for the whole process.
        Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {
            if pins.accepted.is_some() && !is_known {
                return Err(refuse("is logged in with another PIN; close its other keys first"));
            }
        }
        Err(Error::Pkcs11(RvError::PinLocked, _)) => {
            return Err(refuse("has locked its PIN (CKR_PIN_LOCKED); its officer must reset that"));
        }
        Err(Error::Pkcs11(
            value @ (RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange),
            _,
        )) => {
            pins.refused.push(hash);
            return Err(refuse(&format!("refused the PIN ({})", name_of(value))));
        }
        Err(other) => {
            // Whatever went wrong may have used up a try, so only a proven PIN is sent again.
            let fault = Fault::from(other);
            return Err(Fault { is_loss: fault.is_loss && is_known, ..fault });
        }
    }
    Ok(())
}
