//! Reads a private key's kind from its token, and its public key if the token has one.

use cryptoki_sys::*;
use der::Decode;
use der::asn1::{ObjectIdentifier, OctetStringRef};
use der::oid::db::rfc5912::{SECP_256_R_1, SECP_384_R_1, SECP_521_R_1};
use der::oid::db::rfc8410::ID_ED_25519;
use num_bigint::BigUint;

use super::api::Object;
use super::fault::{Fault, Result};
use super::found::Found;
use crate::certificate::Certificate;
use crate::public_key::{self, KeyKind, PublicKey, SUPPORTED, pair_of_integers};

/// The possible public keys of a private key. A test signature picks the right one.
pub(super) struct Candidates {
    pub(super) keys: Vec<PublicKey>,
    /// Whether one of them was read from the private key itself.
    pub(super) has_own: bool,
    pub(super) modulus_bits: Option<usize>,
}

pub(super) fn kind(found: &Found) -> Result<KeyKind> {
    let refuse = |why| Fault::lasting("BAD_KEY", format_args!("the key {why}"));
    let read = |name| found.session.attribute(found.key, name).map(Option::unwrap_or_default);
    if read(CKA_KEY_TYPE)? == CKK_RSA.to_ne_bytes() {
        let modulus = found.optional(found.key, CKA_MODULUS)?.unwrap_or_default();
        return match BigUint::from_bytes_be(&modulus).bits().next_multiple_of(8) {
            0 | 2048..=8192 => Ok(KeyKind::Rsa),
            bits => Err(refuse(public_key::rsa_size(bits))),
        };
    }
    let curve = read(CKA_EC_PARAMS)?;
    match ObjectIdentifier::from_der(&curve) {
        Ok(SECP_256_R_1) => Ok(KeyKind::P256),
        Ok(SECP_384_R_1) => Ok(KeyKind::P384),
        Ok(SECP_521_R_1) => Ok(KeyKind::P521),
        Ok(ID_ED_25519) => Ok(KeyKind::Ed25519),
        _ if curve.ends_with(b"edwards25519") => Ok(KeyKind::Ed25519),
        _ => Err(refuse(format!("is none of {SUPPORTED}"))),
    }
}

/// Looks in the key itself, and in the public keys and certificates that share its ID or label.
pub(super) fn candidates(found: &Found, kind: KeyKind) -> Result<Candidates> {
    let mut keys = read_key(found, found.key, kind)?;
    // The standard puts the RSA numbers in a private key, but not the EC point, so a point read
    // there is unreliable.
    let has_own = kind == KeyKind::Rsa && !keys.is_empty();
    for name in [CKA_ID, CKA_LABEL].into_iter().filter(|_| !has_own) {
        let Some(value) = found.optional(found.key, name)? else { continue };
        let find = |class| found.if_supported(|| found.session.find(class, &[(name, &value)]));
        for object in find(CKO_PUBLIC_KEY)? {
            keys.extend(read_key(found, object, kind)?);
        }
        for object in find(CKO_CERTIFICATE)? {
            let der = found.optional(object, CKA_VALUE)?.unwrap_or_default();
            keys.extend(
                Certificate::read(&der).and_then(|it| PublicKey::parse(it.public_key).ok()),
            );
        }
    }
    if kind == KeyKind::Rsa && !has_own {
        // The standard lets a token withhold the exponent, which is nearly always 65,537.
        let modulus = found.optional(found.key, CKA_MODULUS)?;
        let guess = modulus.and_then(|it| pair_of_integers(&it, &[1, 0, 1]));
        keys.splice(..0, guess.and_then(|it| PublicKey::new(kind, &it).ok()));
    }
    keys.retain(|key| key.kind == kind);
    let modulus_bits = keys.first().and_then(PublicKey::rsa_bits).map(|bits| bits as usize);
    Ok(Candidates { keys, has_own, modulus_bits })
}

/// Each way to read the public key of a key object.
fn read_key(found: &Found, object: Object, kind: KeyKind) -> Result<Vec<PublicKey>> {
    let read = |name| found.optional(object, name);
    let bare = if kind == KeyKind::Rsa {
        let exponent = read(CKA_PUBLIC_EXPONENT)?.filter(|it| it.iter().any(|&byte| byte != 0));
        let numbers = read(CKA_MODULUS)?.zip(exponent);
        [numbers.and_then(|(modulus, exponent)| pair_of_integers(&modulus, &exponent)), None]
    } else {
        // The standard wraps the point in an OCTET STRING, and some tokens do not.
        let point = read(CKA_EC_POINT)?;
        let inner = point.as_ref().and_then(|it| <&OctetStringRef>::from_der(it).ok());
        [inner.map(|it| it.as_bytes().to_vec()), point]
    };
    let whole = read(CKA_PUBLIC_KEY_INFO)?.map(|der| PublicKey::parse(&der));
    Ok(bare.iter().flatten().map(|it| PublicKey::new(kind, it)).chain(whole).flatten().collect())
}
