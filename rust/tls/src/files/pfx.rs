//! PKCS #12 files.

use der::{Decode, Reader, SliceReader};
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error;
use pkcs5::pbes2::PBES2_OID;
use pkcs12::pfx::Pfx;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Block, Bytes, identify, pbes2};
use crate::failure::{Failure, Result};

/// Each encrypted part has a key derivation of its own, whose cost the parser bounds.
const MAX_ENCRYPTED_PARTS: usize = 16;
const CONVERT: &str = "convert it to PEM with `openssl pkcs12 -legacy -noenc`";

#[derive(Deserialize)]
pub(crate) struct Options {
    der: Bytes,
    passphrase: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Contents {
    chain: Vec<Bytes>,
    key: Block,
}

pub(crate) fn read_pfx(Options { der, passphrase }: Options) -> Result<Contents> {
    let refuse = |why: String| Failure::new("BAD_KEY", why);
    let Ok(Pfx { mac_data, .. }) = Pfx::from_der(&der) else {
        return Err(refuse(match identify(&der) {
            Some(what) => format!("it is not PKCS #12, but {what}"),
            None if der.starts_with(&[0x30, 0x80]) => format!("it is in BER, not DER; {CONVERT}"),
            None => "it is damaged, or is not PKCS #12".into(),
        }));
    };
    let encrypted_parts = count_encrypted_parts(&der);
    if encrypted_parts > MAX_ENCRYPTED_PARTS {
        return Err(refuse(format!("it has more than {MAX_ENCRYPTED_PARTS} encrypted parts")));
    }
    for rest in after_each(PBES2_OID.as_bytes(), &der) {
        if let Ok(parameters) = SliceReader::new(rest).and_then(|mut it| it.tlv_bytes()) {
            pbes2::read(parameters)?;
        }
    }
    let is_given = passphrase.is_some();
    let archive = Pkcs12Archive::from_pkcs12(&der, &Zeroizing::new(passphrase.unwrap_or_default()));
    // Without a MAC, one wrong passphrase in 256 decrypts to garbage with valid padding.
    let may_be_noise = mac_data.is_none() && encrypted_parts > 0;
    let Pkcs12Archive { keys, certs, .. } = archive.map_err(|error| match error {
        Error::DerError(_) | Error::InvalidPrivateKey if may_be_noise => refuse(locked(is_given)),
        error => refuse(explain(error, is_given)),
    })?;
    let [key] = &keys[..] else {
        return Err(refuse(format!("it holds {} private keys, and must hold one", keys.len())));
    };
    if certs.is_empty() {
        return Err(Failure::new("BAD_CERTIFICATE", "it holds no certificate"));
    }
    Ok(Contents {
        chain: certs.iter().map(|bag| bag.cert.as_der().to_vec().into()).collect(),
        key: Block { label: String::new(), der: key.key.as_der().to_vec().into(), dek_info: None },
    })
}

fn count_encrypted_parts(der: &[u8]) -> usize {
    let schemes = [
        PBES2_OID,
        pkcs12::PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC,
        pkcs12::PKCS_12_PBEWITH_SHAAND40_BIT_RC2_CBC,
    ];
    schemes.iter().map(|oid| after_each(oid.as_bytes(), der).count()).sum()
}

/// What follows each occurrence of an OID.
fn after_each<'a>(oid: &[u8], der: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    (0..der.len()).filter_map(move |at| der[at..].strip_prefix(oid))
}

fn explain(error: Error, has_passphrase: bool) -> String {
    match error {
        Error::MacError(_) | Error::UnpadError | Error::Pkcs5Error(_) => locked(has_passphrase),
        Error::InvalidParameters => {
            "its key derivation costs more than the limit of 1,000,000 iterations".into()
        }
        Error::UnsupportedEncryptionScheme | Error::UnsupportedMacAlgorithm => {
            format!("it is protected in a way that is not supported; {CONVERT}")
        }
        _ => format!("a part of it is damaged, or in a form that is not supported; {CONVERT}"),
    }
}

fn locked(has_passphrase: bool) -> String {
    match has_passphrase {
        true => "the passphrase is wrong, or the file is damaged".into(),
        false => "it is encrypted; pass its passphrase".into(),
    }
}
