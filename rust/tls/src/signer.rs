//! The keys that pause a handshake while they sign.

use std::sync::Arc;

use fermata_extension::offload;
use rustls::sign::{Signer, SigningKey};
use rustls::{Error, SignatureAlgorithm, SignatureScheme};

use crate::failure::Failure;
use crate::pkcs11::TokenKey;
use crate::public_key::PublicKey;
use crate::question::{self, Topic};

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

/// A key in a token or behind a TypeScript signer. Each of its signatures is verified.
#[derive(Debug)]
pub(crate) struct RemoteKey {
    pub(crate) schemes: Vec<SignatureScheme>,
    pub(crate) public: Arc<PublicKey>,
    /// If this is `None`, TypeScript signs.
    pub(crate) token: Option<Arc<TokenKey>>,
}

impl SigningKey for RemoteKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let scheme = *self.schemes.iter().find(|scheme| offered.contains(scheme))?;
        let (public, token) = (self.public.clone(), self.token.clone());
        Some(Box::new(RemoteSigner { scheme, public, token }))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.public.kind.algorithm()
    }
}

#[derive(Debug)]
struct RemoteSigner {
    scheme: SignatureScheme,
    public: Arc<PublicKey>,
    token: Option<Arc<TokenKey>>,
}

impl Signer for RemoteSigner {
    fn sign(&self, message: &[u8]) -> std::result::Result<Vec<u8>, Error> {
        let scheme = self.scheme;
        let signature = match &self.token {
            Some(token) => token.sign(scheme, message).map_err(|it| it.recoded("SIGNER_FAILED"))?,
            None => question::ask(Topic::Signature, &[&u16::from(scheme).to_be_bytes(), message])?,
        };
        Ok(self.public.checked(scheme, message, &signature)?)
    }

    fn scheme(&self) -> SignatureScheme {
        self.scheme
    }
}
