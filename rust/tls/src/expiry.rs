//! Ends a client's sessions when a certificate of its chain, or a revocation list, expires.
//!
//! rustls checks no certificate when it resumes, and each resumption earns new tickets, so a client
//! could otherwise resume for ever. Here a ticket carries the chain's earliest expiry. After that
//! time the ticket is ignored, and the full handshake that follows can bring a renewed certificate.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::ProducesTickets;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

/// One connection's verifier and ticketer, which wrap those of its context.
#[derive(Debug)]
pub(crate) struct Expiry {
    verifier: Arc<dyn ClientCertVerifier>,
    ticketer: Arc<dyn ProducesTickets>,
    /// In seconds since 1970.
    not_after: AtomicU64,
    /// When the first of the context's revocation lists expires.
    limit: u64,
}

impl Expiry {
    pub(crate) fn new(
        verifier: Arc<dyn ClientCertVerifier>,
        ticketer: Arc<dyn ProducesTickets>,
        limit: u64,
    ) -> Self {
        Self { verifier, ticketer, not_after: AtomicU64::new(u64::MAX), limit }
    }

    /// The verifier reveals the date only in an expiry error, which needs no signature check.
    fn not_after_of(&self, certificate: &CertificateDer) -> u64 {
        let end_of_time = UnixTime::since_unix_epoch(Duration::MAX);
        match self.verifier.verify_client_cert(certificate, &[], end_of_time) {
            Err(Error::InvalidCertificate(CertificateError::ExpiredContext {
                not_after, ..
            })) => not_after.as_secs(),
            _ => 0,
        }
    }
}

impl ProducesTickets for Expiry {
    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        self.ticketer.encrypt(&[&self.not_after.load(Relaxed).to_be_bytes(), session].concat())
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        let plain = self.ticketer.decrypt(ticket)?;
        let (not_after, session) = plain.split_first_chunk()?;
        let not_after = u64::from_be_bytes(*not_after);
        (UnixTime::now().as_secs() <= not_after).then(|| {
            self.not_after.fetch_min(not_after, Relaxed);
            session.to_vec()
        })
    }

    fn enabled(&self) -> bool {
        self.ticketer.enabled()
    }

    fn lifetime(&self) -> u32 {
        self.ticketer.lifetime()
    }
}

impl ClientCertVerifier for Expiry {
    fn verify_client_cert(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let verified = self.verifier.verify_client_cert(leaf, intermediates, now)?;
        let others = intermediates.iter().map(|it| self.not_after_of(it));
        self.not_after
            .store(others.fold(self.not_after_of(leaf).min(self.limit), u64::min), Relaxed);
        Ok(verified)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verifier.verify_tls12_signature(message, leaf, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verifier.verify_tls13_signature(message, leaf, signature)
    }

    fn client_auth_mandatory(&self) -> bool {
        self.verifier.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.verifier.root_hint_subjects()
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.verifier.supported_verify_schemes()
    }
}
