//! Parses certificate and key files. TypeScript has already decoded any PEM.

mod certificates;
mod decrypt;
mod keys;
mod pbes2;
mod pfx;

use der::Decode;
use der::asn1::AnyRef;
use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;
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

/// The fields of a SEQUENCE, or none if it is not one.
fn fields(der: &[u8]) -> Vec<AnyRef<'_>> {
    Decode::from_der(der).unwrap_or_default()
}

/// Describes DER that was passed as the wrong option, as the end of a sentence that begins "it is".
fn identify(der: &[u8]) -> Option<&'static str> {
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
