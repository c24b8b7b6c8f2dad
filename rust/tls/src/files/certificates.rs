//! Certificates: plain, with OpenSSL's trust settings, or in a PKCS #7 bundle.

use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use der::asn1::{AnyRef, ObjectIdentifier, OctetStringRef, Utf8StringRef};
use der::oid::db::rfc5280::{ANY_EXTENDED_KEY_USAGE, ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};
use der::{Decode, Encode, Reader, Sequence, SliceReader};
use serde::Deserialize;

use super::{Block, Bytes, identify};
use crate::failure::{Failure, Result};

#[derive(Deserialize)]
pub(crate) struct Options {
    blocks: Vec<Block>,
    purpose: Purpose,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Purpose {
    Chain,
    TrustServers,
    TrustClients,
}

/// The DER of each certificate, except authorities that are marked as unfit for the purpose.
pub(crate) fn read_certificates(Options { blocks, purpose }: Options) -> Result<Vec<Bytes>> {
    let mut found = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        let certificates = read_block(block, purpose).ok_or_else(|| {
            let message = match (identify(&block.der), &block.label[..]) {
                (Some(what), "") => format!("it is {what}"),
                (None, "") => "it is binary, but is damaged or is not a DER certificate".into(),
                (_, label) => {
                    format!("block {} ({label}) is damaged and cannot be read", index + 1)
                }
            };
            Failure::new("BAD_CERTIFICATE", message)
        })?;
        found.extend(certificates.into_iter().map(Bytes::from));
    }
    Ok(found)
}

fn read_block(block: &Block, purpose: Purpose) -> Option<Vec<Vec<u8>>> {
    let (mut found, mut reader) = (Vec::new(), SliceReader::new(&block.der).ok()?);
    // DER files may be concatenated, and an editor may have added a line ending.
    while reader.peek_byte().is_some_and(|byte| !byte.is_ascii_whitespace()) {
        let der = reader.tlv_bytes().ok()?;
        if is_certificate(der) {
            found.push(der.to_vec());
        } else if let Some(bundle) = read_bundle(der) {
            found.extend(bundle);
        } else if found.is_empty() {
            return None;
        } else if !Trust::from_der(der).ok()?.allows(purpose) {
            found.pop();
        }
    }
    let rest = reader.read_slice(reader.remaining_len()).ok()?;
    (rest.trim_ascii().is_empty() && rest.len() < block.der.len()).then_some(found)
}

/// Uses the most lenient parser, which old authorities need.
fn is_certificate(der: &[u8]) -> bool {
    webpki::anchor_from_trusted_cert(&der.into()).is_ok()
}

fn read_bundle(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    let signed: SignedData = ContentInfo::from_der(der).ok()?.content.decode_as().ok()?;
    let encode = |choice: &CertificateChoices| match choice {
        CertificateChoices::Certificate(certificate) => {
            certificate.to_der().ok().filter(|it| is_certificate(it))
        }
        CertificateChoices::Other(_) => None,
    };
    signed.certificates?.0.iter().map(encode).collect()
}

/// What follows the certificate in a TRUSTED CERTIFICATE block.
#[derive(Sequence)]
struct Trust<'a> {
    trusted: Option<Vec<ObjectIdentifier>>,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    rejected: Option<Vec<ObjectIdentifier>>,
    alias: Option<Utf8StringRef<'a>>,
    key_id: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    other: Option<Vec<AnyRef<'a>>>,
}

impl Trust<'_> {
    fn allows(&self, purpose: Purpose) -> bool {
        let usage = match purpose {
            Purpose::Chain => return true,
            Purpose::TrustServers => ID_KP_SERVER_AUTH,
            Purpose::TrustClients => ID_KP_CLIENT_AUTH,
        };
        let covers =
            |list: &Vec<_>| list.contains(&usage) || list.contains(&ANY_EXTENDED_KEY_USAGE);
        self.trusted.as_ref().is_none_or(covers) && !self.rejected.as_ref().is_some_and(covers)
    }
}
