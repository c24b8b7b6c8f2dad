//! A private key that this library can sign with.

use std::sync::Arc;

use rustls::SignatureScheme;
use rustls::sign::SigningKey;

use crate::failure::{Failure, Result};
use crate::pkcs11::TokenKey;
use crate::public_key::PublicKey;

pub(crate) enum Key {
    Local(Arc<dyn SigningKey>, PublicKey),
    Token(Arc<TokenKey>),
}

impl Key {
    /// `None` if a token does not expose the public key.
    pub(crate) fn public(&self) -> Option<&PublicKey> {
        match self {
            Self::Local(_, public) => Some(public),
            Self::Token(key) => key.public(),
        }
    }

    /// The preferred one first.
    pub(crate) fn schemes(&self) -> Vec<SignatureScheme> {
        match self {
            Self::Local(_, public) => public.kind.schemes().to_vec(),
            Self::Token(key) => key.schemes(),
        }
    }

    /// Pauses the job while the key signs.
    pub(crate) fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>> {
        match self {
            Self::Local(key, _) => {
                let signer = key.choose_scheme(&[scheme]);
                let signer =
                    signer.ok_or_else(|| Failure::internal("the key lacks that scheme"))?;
                Ok(fermata_extension::offload(|| signer.sign(message))??)
            }
            Self::Token(key) => key.sign(scheme, message),
        }
    }
}
