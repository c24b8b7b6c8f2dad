//! A certificate chain and the means to sign for it.

use std::sync::Arc;

use rustls::SignatureScheme;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, alg_id};
use rustls::sign::{CertifiedKey, SigningKey};
use serde::Deserialize;
use webpki::EndEntityCert;

use crate::failure::{Failure, Result};
use crate::signer::{self, HostKey, OffloadedKey};

#[derive(Deserialize)]
pub(crate) struct Options {
    chain: String,
    key: KeySource,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum KeySource {
    Pem(String),
    /// The schemes of a signer in TypeScript, the preferred one first.
    Host(Vec<u16>),
}

pub(crate) struct Identity(pub(crate) Arc<CertifiedKey>);

impl Identity {
    pub(crate) fn new(Options { chain, key }: Options) -> Result<Self> {
        let chain = parse_certificates(&chain)?;
        let leaf = chain.first().ok_or_else(|| Failure::internal("the chain is empty"))?;
        let kind = KeyKind::of(leaf)?;
        let key = match key {
            KeySource::Pem(pem) => local_key(&pem, &chain, kind)?,
            KeySource::Host(schemes) => host_key(&schemes, leaf, kind)?,
        };
        Ok(Self(Arc::new(CertifiedKey::new(chain, key))))
    }

    pub(crate) fn uses(&self, scheme: u16) -> bool {
        self.0.key.choose_scheme(&[scheme.into()]).is_some()
    }

    /// Checks a signature that was made outside any handshake.
    pub(crate) fn check(&self, scheme: u16, message: &[u8], signature: Vec<u8>) -> Result<()> {
        signer::checked(&self.0.cert[0], scheme.into(), message, signature).map(drop)
    }
}

pub(crate) fn parse_certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>> {
    let parse = |der: std::result::Result<_, _>| {
        let der = der.map_err(unreadable)?;
        // The most lenient parser, as old authorities need.
        webpki::anchor_from_trusted_cert(&der).map_err(unreadable)?;
        Ok(der)
    };
    CertificateDer::pem_slice_iter(pem.as_bytes()).map(parse).collect()
}

pub(crate) fn unreadable(error: impl std::fmt::Display) -> Failure {
    Failure::new("BAD_CERTIFICATE", format_args!("a certificate cannot be read ({error})"))
}

fn local_key(pem: &str, chain: &[CertificateDer], kind: KeyKind) -> Result<Arc<dyn SigningKey>> {
    let der = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok();
    let key = der.and_then(|der| any_supported_type(&der).ok()).ok_or_else(|| {
        Failure::new("BAD_KEY", format_args!("the key is damaged, or is none of {SUPPORTED}"))
    })?;
    let is_for_key = |cert| {
        EndEntityCert::try_from(cert)
            .is_ok_and(|cert| Some(cert.subject_public_key_info()) == key.public_key())
    };
    let mismatch = match chain.iter().position(is_for_key) {
        // An elliptic-curve signature takes no longer than the hop to another thread.
        Some(0) if kind == KeyKind::Rsa => return Ok(Arc::new(OffloadedKey(key))),
        Some(0) => return Ok(key),
        Some(index) => format!("the key is for certificate {}, which must come first", index + 1),
        None => "the key does not match the certificate".into(),
    };
    Err(Failure::new("KEY_MISMATCH", mismatch))
}

fn host_key(
    schemes: &[u16],
    leaf: &CertificateDer<'static>,
    kind: KeyKind,
) -> Result<Arc<dyn SigningKey>> {
    let schemes = schemes.iter().map(|&number| SignatureScheme::from(number));
    let schemes: Vec<_> = schemes.filter(|&it| KeyKind::for_scheme(it) == Some(kind)).collect();
    if schemes.is_empty() {
        let message = format!("none of the key's schemes fits the certificate's {kind:?} key");
        return Err(Failure::new("KEY_MISMATCH", message));
    }
    Ok(Arc::new(HostKey { schemes, kind, leaf: Arc::new(leaf.clone()) }))
}

const SUPPORTED: &str = "ECDSA P-256, P-384 or P-521, Ed25519, or RSA of 2,048 to 8,192 bits";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum KeyKind {
    P256,
    P384,
    P521,
    Ed25519,
    Rsa,
}

impl KeyKind {
    fn of(leaf: &CertificateDer) -> Result<Self> {
        let info = EndEntityCert::try_from(leaf).map_err(unreadable)?.subject_public_key_info();
        let algorithm = yasna::parse_der(&info, |reader| {
            reader.read_sequence(|fields| {
                let algorithm = fields.next().read_tagged_der()?;
                fields.next().read_der().map(|_key| algorithm)
            })
        });
        let algorithm = algorithm.map_err(unreadable)?;
        let known = [
            (alg_id::ECDSA_P256, Self::P256),
            (alg_id::ECDSA_P384, Self::P384),
            (alg_id::ECDSA_P521, Self::P521),
            (alg_id::ED25519, Self::Ed25519),
            (alg_id::RSA_ENCRYPTION, Self::Rsa),
        ];
        let found = known.into_iter().find(|(id, _)| id.as_ref() == algorithm.value());
        found.map(|(_, kind)| kind).ok_or_else(|| {
            let message = format!("the certificate's key is none of {SUPPORTED}");
            Failure::new("BAD_CERTIFICATE", message)
        })
    }

    pub(crate) fn for_scheme(scheme: SignatureScheme) -> Option<Self> {
        use SignatureScheme::*;
        match scheme {
            ECDSA_NISTP256_SHA256 => Some(Self::P256),
            ECDSA_NISTP384_SHA384 => Some(Self::P384),
            ECDSA_NISTP521_SHA512 => Some(Self::P521),
            ED25519 => Some(Self::Ed25519),
            RSA_PSS_SHA256 | RSA_PSS_SHA384 | RSA_PSS_SHA512 => Some(Self::Rsa),
            RSA_PKCS1_SHA256 | RSA_PKCS1_SHA384 | RSA_PKCS1_SHA512 => Some(Self::Rsa),
            _ => None,
        }
    }
}
