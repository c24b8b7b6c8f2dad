//! Finds the token and the key that a URI names.

use cryptoki::error::RvError;
use cryptoki_sys::*;

use super::api::{Api, Object, Session, Slot};
use super::fault::{Fault, Result};
use super::uri::{Options, unpadded};

const NAMES_SHOWN: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Token {
    pub(super) slot: Slot,
    pub(super) info: CK_TOKEN_INFO,
}

impl Token {
    pub(super) fn label(&self) -> String {
        text(&self.info.label)
    }

    pub(super) fn has(&self, flags: CK_FLAGS) -> bool {
        self.info.flags & flags != 0
    }

    /// Modules list blank tokens too, and some working ones do not say that they are initialised.
    fn signs_of_use(&self) -> (bool, bool) {
        let is_set_up = self.has(CKF_USER_PIN_INITIALIZED) || !self.label().is_empty();
        (self.has(CKF_TOKEN_INITIALIZED), self.has(CKF_TOKEN_INITIALIZED) || is_set_up)
    }

    pub(super) fn seems_blank(&self) -> bool {
        self.signs_of_use() == (false, false)
    }
}

/// Exactly one token must match, or the PIN would be tried on tokens that it is not for.
pub(super) fn find_token(api: &Api, options: &Options) -> Result<Token> {
    let (mut matches, mut others, mut unreadable) = (Vec::new(), Vec::new(), None);
    let is_library = options.matches_library(api)?;
    for slot in api.slots_with_token()? {
        let read = || -> Result<_> {
            let token = Token { slot, info: api.token_info(slot)? };
            Ok((token, is_library && options.matches_token(api, slot, &token.info)?))
        };
        match read().or_else(|_| read()) {
            Ok((token, true)) => matches.push(token),
            Ok((token, false)) if token.seems_blank() => {}
            Ok((token, false)) => others.push(format!("token={}", token.label())),
            // One reader's bad card must not hide the token in another.
            Err(fault) => {
                others.push(format!("an unreadable token in slot {slot}"));
                let is_absent = matches!(
                    fault.answer,
                    Some(RvError::TokenNotPresent | RvError::TokenNotRecognized)
                );
                if !is_absent && options.matches_slot_id(slot) {
                    unreadable = Some(fault);
                }
            }
        }
    }
    let best = matches.iter().map(Token::signs_of_use).max();
    matches.retain(|it| Some(it.signs_of_use()) == best);
    if matches.len() > 1 {
        let name =
            |it: &Token| format!("token={};serial={}", it.label(), text(&it.info.serialNumber));
        return Err(ambiguous("tokens", matches.iter().map(name).collect()));
    }
    match (matches.pop(), unreadable) {
        (Some(token), fault) if fault.is_none() || !token.seems_blank() => Ok(token),
        (_, Some(fault)) => {
            let message = format!("{}; the module has {}", fault.message, list(others));
            Err(Fault { message, ..fault })
        }
        _ => Err(no_token(others)),
    }
}

pub(super) fn no_token(others: Vec<String>) -> Fault {
    Fault::loss("KEY_NOT_FOUND", format!("no token matches; the module has {}", list(others)))
}

pub(super) fn find_key(session: &Session, token: &Token, options: &Options) -> Result<Object> {
    let names = |keys: Vec<_>| keys.into_iter().map(|key| name_of(session, key)).collect();
    let matches = session.find(CKO_PRIVATE_KEY, &options.key_attributes())?;
    match matches[..] {
        [key] => Ok(key),
        [] => {
            let (label, all) = (token.label(), list(names(session.find(CKO_PRIVATE_KEY, &[])?)));
            let message = format!("no private key matches; token \"{label}\" has {all}");
            Err(Fault::lasting("KEY_NOT_FOUND", message))
        }
        _ => Err(ambiguous("private keys", names(matches))),
    }
}

/// As a URI would name it.
fn name_of(session: &Session, key: Object) -> String {
    let read = |name| session.attribute(key, name).ok().flatten();
    let label = read(CKA_LABEL).map(|it| format!("object={}", String::from_utf8_lossy(&it)));
    let id = read(CKA_ID).filter(|id| !id.is_empty());
    let id = id.map(|id| id.iter().fold("id=".into(), |text, byte| format!("{text}%{byte:02x}")));
    Vec::from_iter(label.into_iter().chain(id)).join(";")
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(unpadded(field)).into()
}

fn ambiguous(things: &str, names: Vec<String>) -> Fault {
    let message = format!("{} {things} match; name one of {}", names.len(), list(names));
    Fault::lasting("KEY_AMBIGUOUS", message)
}

fn list(mut names: Vec<String>) -> String {
    names.sort();
    match names.len() {
        0 => "none".into(),
        1..=NAMES_SHOWN => names.join(", "),
        count => format!("{} and {} more", names[..NAMES_SHOWN].join(", "), count - NAMES_SHOWN),
    }
}
