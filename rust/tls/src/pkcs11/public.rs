//! What a token tells of a private key: its kind and, if it has that, the public key.

use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use der::Decode;
use der::asn1::{ObjectIdentifier, OctetStringRef};
use der::oid::db::rfc5912::{SECP_256_R_1, SECP_384_R_1, SECP_521_R_1};
use der::oid::db::rfc8410::ID_ED_25519;
use x509_parser::prelude::{FromDer, X509Certificate};

use super::fault::{Fault, Result};
use super::mechanism::{PROBE, Proof};
use super::session_worker::Found;
use crate::public_key::{self, KeyKind, PublicKey, SUPPORTED};

pub(super) fn kind(found: &Found) -> Result<KeyKind> {
    let refuse = |why| Fault::lasting("BAD_KEY", format_args!("the key {why}"));
    let read = |kind| bytes(found, found.key, kind).unwrap_or_default();
    if found.attribute(AttributeType::KeyType)? == Some(Attribute::KeyType(KeyType::RSA)) {
        return match 8 * read(AttributeType::Modulus).iter().skip_while(|&&it| it == 0).count() {
            0 | 2048..=8192 => Ok(KeyKind::Rsa),
            bits => Err(refuse(public_key::rsa_size(bits as u64))),
        };
    }
    let curve = read(AttributeType::EcParams);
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
/// Those need not be its own, so the proof decides.
pub(super) fn find(found: &Found, kind: KeyKind, proof: &Proof) -> Option<PublicKey> {
    let verifier = public_key::verifier(proof.scheme).ok()?;
    let names = [AttributeType::Id, AttributeType::Label].into_iter();
    let names = names.filter_map(|name| found.attribute(name).ok()?);
    let relatives = names.flat_map(|name| {
        [ObjectClass::PUBLIC_KEY, ObjectClass::CERTIFICATE].into_iter().flat_map(move |class| {
            let template = [Attribute::Class(class), name.clone()];
            let objects = found.session.find_objects(&template).unwrap_or_default();
            objects.into_iter().map(move |object| (object, class))
        })
    });
    [(found.key, ObjectClass::PRIVATE_KEY)]
        .into_iter()
        .chain(relatives)
        .flat_map(|(object, class)| readings(found, object, class, kind))
        .find(|key| key.kind == kind && key.verified(verifier, PROBE, &proof.signature).is_some())
}

fn readings(
    found: &Found,
    object: ObjectHandle,
    class: ObjectClass,
    kind: KeyKind,
) -> Vec<PublicKey> {
    let read = |name| bytes(found, object, name);
    if class == ObjectClass::CERTIFICATE {
        let der = read(AttributeType::Value).unwrap_or_default();
        let certificate = X509Certificate::from_der(&der).ok();
        return certificate
            .and_then(|it| PublicKey::parse(it.1.public_key().raw).ok())
            .into_iter()
            .collect();
    }
    let bare = if kind == KeyKind::Rsa {
        let numbers = read(AttributeType::Modulus).zip(read(AttributeType::PublicExponent));
        [
            numbers
                .and_then(|(modulus, exponent)| public_key::pair_of_integers(&modulus, &exponent)),
            None,
        ]
    } else {
        // The standard wraps the point in an OCTET STRING, and some tokens do not.
        let point = read(AttributeType::EcPoint);
        let inner = point.as_ref().and_then(|it| <&OctetStringRef>::from_der(it).ok());
        [inner.map(|it| it.as_bytes().to_vec()), point]
    };
    let whole = read(AttributeType::PublicKeyInfo).map(|der| PublicKey::parse(&der));
    bare.iter().flatten().map(|it| PublicKey::new(kind, it)).chain(whole).flatten().collect()
}

fn bytes(found: &Found, object: ObjectHandle, name: AttributeType) -> Option<Vec<u8>> {
    use Attribute::*;
    match found.session.get_attributes(object, &[name]).ok()?.pop()? {
        Modulus(bytes)
        | PublicExponent(bytes)
        | EcParams(bytes)
        | EcPoint(bytes)
        | PublicKeyInfo(bytes)
        | Value(bytes) => Some(bytes),
        _ => None,
    }
}
