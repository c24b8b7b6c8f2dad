//! Certificates for development and tests.

use aws_lc_rs::signature::Ed25519KeyPair;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose, RsaKeySize,
};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use crate::failure::{Failure, Result};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    hostnames: Vec<String>,
    key_type: String,
    /// In seconds since 1970.
    not_before: i64,
    not_after: i64,
    /// Unique, so that generated authorities can be told apart.
    authority_name: String,
}

#[derive(Serialize)]
pub(crate) struct Made {
    cert: String,
    key: String,
    ca: String,
}

pub(crate) fn make(options: Options) -> Result<Made> {
    issue(options).map_err(|error| Failure::new("BAD_CERTIFICATE", error))
}

/// The authority's key is dropped here, so trusting it trusts this one certificate.
fn issue(options: Options) -> fermata_extension::Result<Made> {
    let not_before = OffsetDateTime::from_unix_timestamp(options.not_before)?;
    let not_after = OffsetDateTime::from_unix_timestamp(options.not_after)?;
    let params = |common_name: &str, hostnames| {
        let mut params = CertificateParams::new(hostnames)?;
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, common_name);
        (params.not_before, params.not_after) = (not_before, not_after);
        Ok::<_, rcgen::Error>(params)
    };

    let mut authority = params(&options.authority_name, Vec::new())?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;

    let common_name = options.hostnames.first().cloned().unwrap_or_default();
    let mut leaf = params(&common_name, options.hostnames)?;
    leaf.use_authority_key_identifier_extension = true;
    leaf.extended_key_usages =
        vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    let key = generate_key(&options.key_type)?;
    let cert = leaf.signed_by(&key, &authority)?.pem();
    Ok(Made { cert, key: key.serialize_pem(), ca: authority.pem() })
}

fn generate_key(key_type: &str) -> std::result::Result<KeyPair, rcgen::Error> {
    match key_type {
        "P-256" => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256),
        "P-384" => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384),
        "P-521" => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P521_SHA512),
        "Ed25519" => {
            // OpenSSL 3.0 cannot read the second version of PKCS #8, which rcgen would make.
            let key = Ed25519KeyPair::generate().and_then(|it| it.to_pkcs8v1());
            key.map_err(|_| rcgen::Error::RingUnspecified)?.as_ref().try_into()
        }
        "RSA-2048" => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_2048),
        "RSA-4096" => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_4096),
        _ => Err(rcgen::Error::KeyGenerationUnavailable),
    }
}
