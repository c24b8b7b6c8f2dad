//! How a token signs in each of TLS's schemes.

use aws_lc_rs::digest;
use cryptoki::error::RvError;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use der::Encode;
use der::asn1::{Any, OctetString};
use der::oid::db::rfc5912::{ID_SHA_256, ID_SHA_384, ID_SHA_512};
use rustls::SignatureScheme;
use x509_cert::spki::AlgorithmIdentifierOwned;

use super::fault::{Fault, Result, name_of};
use super::found::Found;
use super::pss;
use crate::public_key::{KeyKind, hash_of, is_pss};

/// Most schemes have several mechanisms, and a token or a key may allow only one.
#[derive(Clone, Copy)]
pub(super) struct Method {
    pub(super) scheme: SignatureScheme,
    pub(super) input: Input,
    /// The key's `CKA_ALWAYS_AUTHENTICATE`.
    pub(super) needs_pin: bool,
}

/// What the token is given to sign.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Input {
    Digest,
    Message,
    /// The digest with PSS's padding, for raw RSA.
    Padded {
        modulus_bits: usize,
    },
}

impl Method {
    pub(super) fn sign(self, found: &Found, message: &[u8]) -> Result<Vec<u8>> {
        let input = self.prepare(message);
        let input = input.ok_or_else(|| Fault::lasting("INTERNAL", "cannot encode the digest"))?;
        let explain = |fault| self.explain(fault);
        found.session.start_signing(&self.mechanism(), found.key).map_err(explain)?;
        if self.needs_pin {
            found.log_in_for_signature()?;
        }
        let mut signature = found.session.sign(&input).map_err(explain)?;
        if matches!(self.input, Input::Padded { .. }) {
            // Raw RSA gives a number, whose leading zeros a token may leave out.
            signature.splice(..0, vec![0; input.len().saturating_sub(signature.len())]);
        }
        Ok(signature)
    }

    fn explain(self, fault: Fault) -> Fault {
        use RvError::*;
        match fault.answer {
            Some(
                answer @ (MechanismInvalid
                | MechanismParamInvalid
                | KeyFunctionNotPermitted
                | KeyTypeInconsistent
                | KeySizeRange
                | FunctionNotSupported),
            ) => refused(self.mechanism().mechanism_type(), &name_of(answer)),
            _ => fault,
        }
    }

    pub(super) fn mechanism(self) -> Mechanism<'static> {
        use Mechanism::*;
        let Some(hash) = hash_of(self.scheme) else {
            return Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure));
        };
        let pss = PkcsPssParams {
            hash_alg: by_hash(
                hash,
                [MechanismType::SHA256, MechanismType::SHA384, MechanismType::SHA512],
            ),
            mgf: by_hash(
                hash,
                [PkcsMgfType::MGF1_SHA256, PkcsMgfType::MGF1_SHA384, PkcsMgfType::MGF1_SHA512],
            ),
            s_len: by_hash(hash, [32, 48, 64]).into(),
        };
        let (raw, hashing) = if is_pss(self.scheme) {
            (RsaPkcsPss(pss), [Sha256RsaPkcsPss(pss), Sha384RsaPkcsPss(pss), Sha512RsaPkcsPss(pss)])
        } else if self.is_rsa() {
            (RsaPkcs, [Sha256RsaPkcs, Sha384RsaPkcs, Sha512RsaPkcs])
        } else {
            (Ecdsa, [EcdsaSha256, EcdsaSha384, EcdsaSha512])
        };
        match self.input {
            Input::Digest => raw,
            Input::Message => by_hash(hash, hashing),
            Input::Padded { .. } => RsaX509,
        }
    }

    fn prepare(self, message: &[u8]) -> Option<Vec<u8>> {
        let Some(hash) = hash_of(self.scheme).filter(|_| self.input != Input::Message) else {
            return Some(message.to_vec());
        };
        let digest = digest::digest(hash, message).as_ref().to_vec();
        if let Input::Padded { modulus_bits } = self.input {
            return pss::pad(&digest, modulus_bits);
        }
        if !self.is_rsa() || is_pss(self.scheme) {
            return Some(digest);
        }
        let oid = by_hash(hash, [ID_SHA_256, ID_SHA_384, ID_SHA_512]);
        let algorithm = AlgorithmIdentifierOwned { oid, parameters: Some(Any::null()) };
        pkcs12::DigestInfo { algorithm, digest: OctetString::new(digest).ok()? }.to_der().ok()
    }

    fn is_rsa(self) -> bool {
        KeyKind::for_scheme(self.scheme) == Some(KeyKind::Rsa)
    }
}

fn by_hash<T>(hash: &digest::Algorithm, [sha256, sha384, sha512]: [T; 3]) -> T {
    match hash.output_len() {
        32 => sha256,
        48 => sha384,
        _ => sha512,
    }
}

pub(super) fn refused(mechanism: MechanismType, why: &str) -> Fault {
    let message = format!("the token refuses to sign with this key by {mechanism} ({why})");
    Fault::lasting("MECHANISM_REFUSED", message)
}
