//! Certificates and keys in the forms that files have them. TypeScript has undone any PEM.

mod certificates;
mod decrypt;
mod keys;
mod pfx;

use std::ops::Deref;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

pub(crate) use certificates::read_certificates;
pub(crate) use keys::{read_key, read_public_key};
pub(crate) use pfx::read_pfx;

/// A block of PEM, or a whole file of DER. As `Block` in `src/tls/files/pem.ts`.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Block {
    /// Empty for DER.
    label: String,
    der: Bytes,
    /// The cipher and IV of a key that is encrypted in OpenSSL's old way.
    dek_info: Option<String>,
}

/// Bytes that cross as base64, and are wiped when they are dropped.
pub(crate) struct Bytes(Zeroizing<Vec<u8>>);

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = <&str>::deserialize(deserializer)?;
        STANDARD.decode(text).map(Self::from).map_err(|_| serde::de::Error::custom("bad base64"))
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode(&self[..]))
    }
}

/// What DER in the wrong place is, as the end of a sentence that begins "it is".
fn identify(der: &[u8]) -> Option<&'static str> {
    use der::Decode;
    Some(if pkcs12::pfx::Pfx::from_der(der).is_ok() {
        "a PKCS #12 file; pass it as pfx"
    } else if webpki::anchor_from_trusted_cert(&der.into()).is_ok() {
        "a certificate; pass it as cert"
    } else if keys::is_private_key(der) {
        "a private key; pass it as key"
    } else if x509_cert::request::CertReq::from_der(der).is_ok() {
        "a certificate request, which an authority has yet to sign"
    } else if x509_cert::SubjectPublicKeyInfo::from_der(der).is_ok() {
        "a public key"
    } else {
        return None;
    })
}
