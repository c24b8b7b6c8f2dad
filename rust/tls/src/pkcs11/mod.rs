//! Keys in a PKCS #11 token.
//!
//! ```text
//! job ──pauses──▶ Pool ──▶ a SessionWorker (a thread with a token session) ──▶ Module
//! ```
//!
//! Each key has threads of its own, not the offload engine's. A token that hangs then holds up no
//! other work, and a job can be cancelled, or its Worker ended, in the middle of a signature.

mod fault;
mod login;
mod mechanism;
mod module;
mod pool;
mod public;
mod session_worker;
mod threads;
mod uri;

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustls::SignatureScheme;

use crate::failure::{Failure, Result};
use crate::public_key::PublicKey;
use mechanism::Method;
use module::Stage;
use pool::Pool;
pub(crate) use uri::Options;

pub(crate) struct TokenKey {
    pool: Pool,
    methods: Vec<Method>,
    public: Option<PublicKey>,
}

impl TokenKey {
    /// Pauses the job while the key is found, and has signed once in each of its schemes.
    pub(crate) fn open(options: Options) -> Result<Arc<Self>> {
        let pool = Pool::new(options);
        let (methods, public, max_sessions) = pool.run(|worker| {
            worker.with_key(|found| {
                let kind = public::kind(found)?;
                let probed = mechanism::probe(found, kind);
                found.module.reach(Stage::Signed(kind))?;
                let (methods, proof) = probed?;
                Ok((methods, public::find(found, kind, &proof), found.max_sessions))
            })
        })?;
        pool.limit_to(max_sessions);
        Ok(Arc::new(Self { pool, methods, public }))
    }

    pub(crate) fn public(&self) -> Option<&PublicKey> {
        self.public.as_ref()
    }

    pub(crate) fn schemes(&self) -> Vec<SignatureScheme> {
        self.methods.iter().map(|method| method.scheme).collect()
    }

    /// Pauses the job while the token signs. An ECDSA signature is raw.
    pub(crate) fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>> {
        let method = self.methods.iter().find(|method| method.scheme == scheme);
        let method = *method.ok_or_else(|| Failure::internal("the key lacks that scheme"))?;
        let message = message.to_vec();
        self.pool.run(move |worker| worker.with_key(|found| method.sign(found, &message)))
    }

    /// Gives the token's sessions back. Whatever still uses the key fails from now on.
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
