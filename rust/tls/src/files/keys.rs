//! Keys: PKCS #8, PKCS #1 and SEC1, and public ones.

use der::asn1::{AnyRef, OctetStringRef, UintRef};
use der::oid::db::rfc5912::{ID_EC_PUBLIC_KEY, ID_RSASSA_PSS, RSA_ENCRYPTION};
use der::{Decode, Reader, SliceReader, Tag, Tagged};
use pkcs12::pbe_params::EncryptedPrivateKeyInfo;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::PrivateKeyDer;
use serde::Deserialize;
use x509_cert::spki::AlgorithmIdentifierRef;
use zeroize::Zeroizing;

use super::{Block, decrypt, fields, identify};
use crate::certificate::Certificate;
use crate::failure::{Failure, Result};
use crate::key::Key;
use crate::public_key::{EXPLICIT_CURVE, KeyKind, PSS_ONLY, PublicKey, SUPPORTED, rsa_size};

#[derive(Deserialize)]
pub(crate) struct Options {
    block: Block,
    passphrase: Option<String>,
}

pub(crate) fn read_key(Options { block, passphrase }: Options) -> Result<Key> {
    let passphrase = passphrase.map(Zeroizing::new);
    let decrypted = decrypt::decrypt(&block, passphrase.as_deref().map(String::as_str))?;
    // An editor may have added a line ending to DER.
    let der = decrypted.as_deref().unwrap_or(&block.der);
    let der = SliceReader::new(der).and_then(|mut it| it.tlv_bytes()).unwrap_or(der);
    let refuse = |why: String| Failure::new("BAD_KEY", format_args!("it {why}"));
    let key = PrivateKeyDer::try_from(der).ok().and_then(|der| any_supported_type(&der).ok());
    let key = key.ok_or_else(|| refuse(diagnose(der)))?;
    let info = key.public_key().ok_or_else(|| Failure::internal("the key has no public key"))?;
    let public = PublicKey::parse(&info).map_err(refuse)?;
    Ok(Key::Local(key, public))
}

/// Reads a SubjectPublicKeyInfo, an RSA key in PKCS #1, or the key of a certificate.
pub(crate) fn read_public_key(Block { label, der, .. }: &Block) -> Result<PublicKey> {
    let key = match Certificate::read(der) {
        Some(certificate) => PublicKey::parse(certificate.public_key),
        None if label == "RSA PUBLIC KEY" => PublicKey::new(KeyKind::Rsa, der),
        None => PublicKey::parse(der),
    };
    key.map_err(|why| Failure::new("BAD_KEY", format_args!("publicKey {why}")))
}

pub(super) fn is_private_key(der: &[u8]) -> bool {
    let has_version = fields(der).first().is_some_and(|it| matches!(it.value(), [0 | 1]));
    has_version || EncryptedPrivateKeyInfo::from_der(der).is_ok()
}

/// Why a key was not accepted, as the end of a sentence that begins "it".
fn diagnose(der: &[u8]) -> String {
    match identify(der) {
        Some(what) if !is_private_key(der) => format!("is {what}"),
        _ => known_fault(der).unwrap_or_else(|| format!("is damaged, or is none of {SUPPORTED}")),
    }
}

fn known_fault(der: &[u8]) -> Option<String> {
    let fields = fields(der);
    let (second, third) = (fields.get(1)?, fields.get(2)?);
    let explicit = |curve: AnyRef| (curve.tag() == Tag::Sequence).then(|| EXPLICIT_CURVE.into());
    match second.tag() {
        // PKCS #1, with the modulus.
        Tag::Integer => {
            let bits = 8 * second.decode_as::<UintRef>().ok()?.as_bytes().len() as u64;
            (fields.len() >= 9 && !(2048..=8192).contains(&bits)).then(|| rsa_size(bits))
        }
        // SEC1, with the curve.
        Tag::OctetString => explicit(AnyRef::from_der(third.value()).ok()?),
        // PKCS #8, around one of those.
        _ => match second.decode_as::<AlgorithmIdentifierRef>().ok()? {
            it if it.oid == ID_RSASSA_PSS => Some(PSS_ONLY.into()),
            it if it.oid == ID_EC_PUBLIC_KEY => explicit(it.parameters?),
            it if it.oid == RSA_ENCRYPTION => {
                let inner = third.decode_as::<&OctetStringRef>().ok()?.as_bytes();
                self::fields(inner).get(1).filter(|it| it.tag() == Tag::Integer)?;
                known_fault(inner)
            }
            _ => None,
        },
    }
}
