//! How a token signs in each of TLS's schemes.

use aws_lc_rs::digest;
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{Attribute, AttributeType};
use der::Encode;
use der::asn1::{Any, OctetString};
use der::oid::db::rfc5912::{ID_SHA_256, ID_SHA_384, ID_SHA_512};
use rustls::SignatureScheme;
use x509_cert::spki::AlgorithmIdentifierOwned;

use super::fault::{Fault, Result, name_of};
use super::session_worker::Found;
use crate::public_key::{KeyKind, hash_of, is_pss};

pub(super) const PROBE: &[u8] = b"Fermata key check, which is no part of any handshake";

/// Most schemes have two mechanisms, and a token or a key may allow only one.
#[derive(Clone, Copy)]
pub(super) struct Method {
    pub(super) scheme: SignatureScheme,
    token_hashes: bool,
}

/// A signature of [`PROBE`].
pub(super) struct Proof {
    pub(super) scheme: SignatureScheme,
    pub(super) signature: Vec<u8>,
}

/// The methods that work. Only signing tells: a key's own rules can forbid what its token lists.
pub(super) fn probe(found: &Found, kind: KeyKind) -> Result<(Vec<Method>, Proof)> {
    if let Ok(Some(Attribute::AlwaysAuthenticate(true))) =
        found.attribute(AttributeType::AlwaysAuthenticate)
    {
        let message = "the key wants its PIN for each signature (CKA_ALWAYS_AUTHENTICATE), which \
            is not supported";
        return Err(Fault::lasting("MECHANISM_REFUSED", message));
    }
    let listed = found.module.api().get_mechanism_list(found.slot)?;
    let (mut methods, mut proof, mut refusal) = (Vec::new(), None, None);
    for &scheme in kind.schemes() {
        for method in [false, true].map(|token_hashes| Method { scheme, token_hashes }) {
            let mechanism = method.mechanism().mechanism_type();
            let outcome = match listed.contains(&mechanism) {
                true => method.sign(found, PROBE),
                false => Err(refused(mechanism, "it is not among its mechanisms")),
            };
            match outcome {
                Ok(signature) => {
                    methods.push(method);
                    proof.get_or_insert(Proof { scheme, signature });
                    break;
                }
                // Some tokens have one vague error for a refusal and for a loss.
                Err(fault) if fault.is_loss && found.session.get_session_info().is_err() => {
                    return Err(fault);
                }
                Err(fault) => _ = refusal.get_or_insert(fault),
            }
        }
    }
    match (proof, refusal) {
        (Some(proof), _) => Ok((methods, proof)),
        (None, refusal) => Err(refusal.expect("every kind of key has a scheme")),
    }
}

impl Method {
    pub(super) fn sign(self, found: &Found, message: &[u8]) -> Result<Vec<u8>> {
        let mechanism = self.mechanism();
        let input = self.input(message).map_err(|error| Fault::lasting("INTERNAL", error))?;
        found.session.sign(&mechanism, found.key, &input).map_err(|error| {
            use RvError::*;
            match error {
                Error::Pkcs11(
                    value @ (MechanismInvalid
                    | MechanismParamInvalid
                    | KeyFunctionNotPermitted
                    | KeyTypeInconsistent
                    | KeySizeRange
                    | FunctionNotSupported),
                    _,
                ) => refused(mechanism.mechanism_type(), &name_of(value)),
                other => other.into(),
            }
        })
    }

    fn mechanism(self) -> Mechanism<'static> {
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
        if self.token_hashes { by_hash(hash, hashing) } else { raw }
    }

    fn input(self, message: &[u8]) -> der::Result<Vec<u8>> {
        let Some(hash) = hash_of(self.scheme).filter(|_| !self.token_hashes) else {
            return Ok(message.to_vec());
        };
        let digest = digest::digest(hash, message).as_ref().to_vec();
        if !self.is_rsa() || is_pss(self.scheme) {
            return Ok(digest);
        }
        let oid = by_hash(hash, [ID_SHA_256, ID_SHA_384, ID_SHA_512]);
        let algorithm = AlgorithmIdentifierOwned { oid, parameters: Some(Any::null()) };
        pkcs12::DigestInfo { algorithm, digest: OctetString::new(digest)? }.to_der()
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

fn refused(mechanism: MechanismType, why: &str) -> Fault {
    let message = format!("the token refuses to sign with this key by {mechanism} ({why})");
    Fault::lasting("MECHANISM_REFUSED", message)
}
