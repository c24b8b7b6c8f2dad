//! Keys in a PKCS #11 token.
//!
//! ```text
//! job ──pauses──▶ Pool ──▶ a thread ──▶ Access (finds the key in a session) ──▶ Module ──▶ Api
//! ```
//!
//! Each key has threads of its own, not the offload engine's. A token that hangs then holds up no
//! other work, and a job can be cancelled, or its Worker ended, in the middle of a signature.

mod access;
mod api;
mod fault;
mod found;
mod login;
mod mechanism;
mod module;
mod pool;
mod probe;
mod pss;
mod public;
mod search;
mod sessions;
mod threads;
mod uri;

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustls::SignatureScheme;

use crate::failure::{Failure, Result};
use crate::public_key::PublicKey;
use access::Access;
use pool::Pool;
use probe::Abilities;
pub(crate) use uri::Options;

pub(crate) struct TokenKey {
    pool: Pool,
    abilities: Abilities,
}

impl TokenKey {
    /// Pauses the job while the key is found, and has signed once in each of its schemes.
    pub(crate) fn open(options: Options) -> Result<Arc<Self>> {
        let limit = options.max_sessions;
        let pool = Pool::new(Access::new(options), limit);
        let abilities = pool.run(|access| access.with_key(probe::probe))?;
        pool.limit_to(abilities.max_sessions);
        Ok(Arc::new(Self { pool, abilities }))
    }

    pub(crate) fn public(&self) -> Option<&PublicKey> {
        self.abilities.public.as_ref()
    }

    pub(crate) fn schemes(&self) -> Vec<SignatureScheme> {
        self.abilities.methods.iter().map(|method| method.scheme).collect()
    }

    /// Pauses the job while the token signs. An ECDSA signature is raw.
    pub(crate) fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>> {
        let method = self.abilities.methods.iter().find(|method| method.scheme == scheme);
        let method = *method.ok_or_else(|| Failure::internal("the key lacks that scheme"))?;
        let message = message.to_vec();
        self.pool.run(move |access| access.with_key(|found| method.sign(found, &message)))
    }

    /// Closes the key's token sessions. Whatever still uses the key fails from now on.
    pub(crate) fn close(&self) {
        self.pool.close();
    }
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TokenKey")
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
