//! The keys that pause a handshake while they sign.

use std::sync::Arc;

use fermata_extension::offload;
use rustls::pki_types::CertificateDer;
use rustls::sign::{Signer, SigningKey};
use rustls::{Error, SignatureAlgorithm, SignatureScheme};
use webpki::EndEntityCert;

use crate::context::PROVIDER;
use crate::failure::{Failure, Result};
use crate::host::{self, Topic};
use crate::identity::{KeyKind, unreadable};

/// A key in this process that signs on the offload engine.
#[derive(Debug)]
pub(crate) struct OffloadedKey(pub(crate) Arc<dyn SigningKey>);

impl SigningKey for OffloadedKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        Some(Box::new(OffloadedSigner(self.0.choose_scheme(offered)?)))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.0.algorithm()
    }
}

#[derive(Debug)]
struct OffloadedSigner(Box<dyn Signer>);

impl Signer for OffloadedSigner {
    fn sign(&self, message: &[u8]) -> std::result::Result<Vec<u8>, Error> {
        offload(|| self.0.sign(message)).map_err(Failure::from)?
    }

    fn scheme(&self) -> SignatureScheme {
        self.0.scheme()
    }
}

/// A key that TypeScript signs with.
#[derive(Debug)]
pub(crate) struct HostKey {
    pub(crate) schemes: Vec<SignatureScheme>,
    pub(crate) kind: KeyKind,
    pub(crate) leaf: Arc<CertificateDer<'static>>,
}

impl SigningKey for HostKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let scheme = *self.schemes.iter().find(|scheme| offered.contains(scheme))?;
        Some(Box::new(HostSigner { scheme, leaf: self.leaf.clone() }))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        match self.kind {
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => SignatureAlgorithm::ECDSA,
            KeyKind::Ed25519 => SignatureAlgorithm::ED25519,
            KeyKind::Rsa => SignatureAlgorithm::RSA,
        }
    }
}

#[derive(Debug)]
struct HostSigner {
    scheme: SignatureScheme,
    leaf: Arc<CertificateDer<'static>>,
}

impl Signer for HostSigner {
    fn sign(&self, message: &[u8]) -> std::result::Result<Vec<u8>, Error> {
        let scheme = u16::from(self.scheme).to_be_bytes();
        let signature = host::ask(Topic::Signature, &[&scheme, message])?;
        Ok(checked(&self.leaf, self.scheme, message, signature)?)
    }

    fn scheme(&self) -> SignatureScheme {
        self.scheme
    }
}

/// The signature as TLS encodes it, if it is good. A bad one is never sent: the peer could not say
/// whose fault it was, and a faulty RSA signature can give the key away.
pub(crate) fn checked(
    leaf: &CertificateDer,
    scheme: SignatureScheme,
    message: &[u8],
    signature: Vec<u8>,
) -> Result<Vec<u8>> {
    let leaf = EndEntityCert::try_from(leaf).map_err(unreadable)?;
    let mapping = PROVIDER.signature_verification_algorithms.mapping;
    let algorithm = mapping.iter().find(|entry| entry.0 == scheme).map(|entry| entry.1[0]);
    let algorithm = algorithm.ok_or_else(|| Failure::internal("the scheme is unknown"))?;
    let length = signature.len();
    // DER can by chance be as long as a raw signature, so both readings are tried.
    let mut readings = raw_ecdsa_as_der(scheme, &signature).into_iter().chain([signature]);
    readings.find(|it| leaf.verify_signature(algorithm, message, it).is_ok()).ok_or_else(|| {
        let message = format!(
            "the signer's {length} bytes are not a signature by the certificate's key; \
            is it the right key, and does it hash the message exactly once?"
        );
        Failure::new("BAD_SIGNATURE", message)
    })
}

/// WebCrypto and PKCS #11 give `r` and `s` side by side.
fn raw_ecdsa_as_der(scheme: SignatureScheme, signature: &[u8]) -> Option<Vec<u8>> {
    let width = match KeyKind::for_scheme(scheme)? {
        KeyKind::P256 => 32,
        KeyKind::P384 => 48,
        KeyKind::P521 => 66,
        KeyKind::Ed25519 | KeyKind::Rsa => return None,
    };
    (signature.len() == 2 * width).then(|| {
        yasna::construct_der(|writer| {
            writer.write_sequence(|fields| {
                signature.chunks(width).for_each(|it| fields.next().write_bigint_bytes(it, true));
            })
        })
    })
}
