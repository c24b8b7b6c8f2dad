//! Finds out how a key signs. Only a test signature is reliable: a key's own rules can forbid what
//! its token lists, and a token can sign in another way than it was asked to.

use cryptoki_sys::{CK_MECHANISM_TYPE, CKA_ALWAYS_AUTHENTICATE};
use rustls::SignatureScheme;

use super::fault::{Fault, Result, retry_with_control};
use super::found::Found;
use super::mechanism::{Input, Method, refused};
use super::module::Stage;
use super::public::{self, Candidates};
use crate::public_key::{KeyKind, PublicKey, is_pss, verifier};

const MESSAGE: &[u8] = b"Fermata key check, which is no part of any handshake";

pub(super) struct Abilities {
    /// One for each scheme that works, the preferred one first.
    pub(super) methods: Vec<Method>,
    pub(super) public: Option<PublicKey>,
    pub(super) max_sessions: usize,
}

struct Probe<'a> {
    found: &'a Found<'a>,
    listed: Vec<CK_MECHANISM_TYPE>,
    needs_pin: bool,
    modulus_bits: Option<usize>,
    /// A signature must verify with one of these, if there are any. Then only that one is kept.
    keys: Vec<PublicKey>,
    /// The methods that have failed without a clear refusal.
    doubtful: Vec<Method>,
    has_bad_signature: bool,
    /// What to report if nothing works.
    fault: Option<Fault>,
}

pub(super) fn probe(found: &Found) -> Result<Abilities> {
    let kind = public::kind(found)?;
    let Candidates { keys, has_own, modulus_bits } = public::candidates(found, kind)?;
    let always = found.optional(found.key, CKA_ALWAYS_AUTHENTICATE)?;
    let needs_pin = always.is_some_and(|it| it.iter().any(|&byte| byte != 0));
    let listed = found.module.api.mechanisms(found.token.slot)?;
    let (doubtful, has_bad_signature, fault) = Default::default();
    let mut probe =
        Probe { found, listed, needs_pin, modulus_bits, keys, doubtful, has_bad_signature, fault };
    let mut methods = probe.find_methods(kind);
    // The candidates may belong to other keys with the same ID or label, so retry without them.
    let is_refused = methods.as_ref().is_err_and(|it| it.code == "MECHANISM_REFUSED");
    if is_refused && probe.has_bad_signature && !has_own {
        probe.keys.clear();
        methods = probe.find_methods(kind);
    }
    found.module.reach(Stage::Signed(kind))?;
    let max_sessions = match found.token.info.ulMaxSessionCount {
        // A card forgets a per-signature login at its next command from any session.
        _ if needs_pin => 1,
        0 => usize::MAX,
        count => usize::try_from(count).unwrap_or(usize::MAX),
    };
    Ok(Abilities { methods: methods?, public: probe.keys.pop(), max_sessions })
}

impl Probe<'_> {
    fn find_methods(&mut self, kind: KeyKind) -> Result<Vec<Method>> {
        let mut methods = Vec::new();
        for &scheme in kind.schemes() {
            methods.push(self.first_that_works(&self.methods_for(scheme))?);
        }
        let Some(control) = methods.iter().flatten().next().copied() else {
            return Err(self.fault.take().expect("every kind of key has a scheme"));
        };
        let (found, doubtful) = (self.found, std::mem::take(&mut self.doubtful));
        for (method, &scheme) in methods.iter_mut().zip(kind.schemes()) {
            let again = Vec::from_iter(doubtful.iter().copied().filter(|it| it.scheme == scheme));
            if method.is_none() && !again.is_empty() {
                let control = || control.sign(found, MESSAGE).map(drop);
                *method = retry_with_control(|| self.first_that_works(&again), control)?;
            }
        }
        Ok(methods.into_iter().flatten().collect())
    }

    fn methods_for(&self, scheme: SignatureScheme) -> Vec<Method> {
        let padded = self.modulus_bits.filter(|_| is_pss(scheme));
        let padded = padded.map(|modulus_bits| Input::Padded { modulus_bits });
        let inputs = [Input::Digest, Input::Message].into_iter().chain(padded);
        inputs.map(|input| Method { scheme, input, needs_pin: self.needs_pin }).collect()
    }

    fn first_that_works(&mut self, methods: &[Method]) -> Result<Option<Method>> {
        for &method in methods {
            let mechanism = method.mechanism().mechanism_type();
            let outcome = match self.listed.contains(&mechanism) {
                true => method.sign(self.found, MESSAGE),
                false => Err(refused(mechanism, "it is not among its mechanisms")),
            };
            match outcome {
                Ok(signature) if self.verifies(method.scheme, &signature) => {
                    return Ok(Some(method));
                }
                Ok(_) => {
                    self.has_bad_signature = true;
                    self.doubtful.push(method);
                    self.fault.get_or_insert(refused(mechanism, "its signature does not verify"));
                }
                Err(fault) if fault.code == "MECHANISM_REFUSED" => {
                    _ = self.fault.get_or_insert(fault)
                }
                // Such as a refused PIN, which no other method would cure.
                Err(fault) if fault.answer.is_none() => return Err(fault),
                Err(fault) => {
                    self.doubtful.push(method);
                    // The token's own failure comes before any refusal, which would blame the key.
                    self.fault = self.fault.take().filter(|it| it.answer.is_some()).or(Some(fault));
                }
            }
        }
        Ok(None)
    }

    fn verifies(&mut self, scheme: SignatureScheme, signature: &[u8]) -> bool {
        let Ok(verifier) = verifier(scheme) else { return false };
        match self.keys.iter().find(|key| key.verified(verifier, MESSAGE, signature).is_some()) {
            Some(key) => self.keys = vec![key.clone()],
            None => return self.keys.is_empty(),
        }
        true
    }
}
