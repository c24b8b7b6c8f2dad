//! One key's access to its token. It borrows a session, and finds the key again after losing one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use cryptoki::error::RvError;
use cryptoki_sys::CKU_USER;

use super::api::Object;
use super::fault::Result;
use super::found::Found;
use super::lock;
use super::login::log_in;
use super::module::{Module, Stage};
use super::search::{Token, find_key, find_token, no_token};
use super::sessions::{KeyId, Lease};
use super::uri::Options;
use crate::failure;

pub(super) struct Access {
    id: KeyId,
    options: Options,
    module: OnceLock<&'static Module>,
    /// Where the key was last found.
    token: Mutex<Option<Token>>,
}

impl Access {
    pub(super) fn new(options: Options) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (module, token) = Default::default();
        Self { id: NEXT_ID.fetch_add(1, Relaxed), options, module, token }
    }

    /// If the session or token is lost, tries again in a new session, and then once more in a
    /// restarted module.
    pub(super) fn with_key<T>(&self, work: impl Fn(&Found) -> Result<T>) -> failure::Result<T> {
        let module = match self.module.get() {
            Some(module) => *module,
            None => Module::load(&self.options.module).map(|it| *self.module.get_or_init(|| it))?,
        };
        let mut outcome = self.attempt(module, &work);
        if outcome.as_ref().is_err_and(|fault| fault.is_loss) {
            let tried = Instant::now();
            outcome = self.attempt(module, &work);
            // A mistaken URI or a full token must not cost other keys their sessions.
            let may_restart = lock(&self.token).is_some() || !module.sessions.are_in_use();
            let may_help = (outcome.as_ref())
                .is_err_and(|fault| fault.is_loss && fault.answer != Some(RvError::SessionCount));
            if may_help && may_restart && module.restart(tried) {
                outcome = self.attempt(module, &work);
            }
        }
        Ok(outcome?)
    }

    pub(super) fn close_idle_sessions(&self) {
        if let Some(module) = self.module.get() {
            let _inside = module.enter();
            module.sessions.close_idle(self.id);
        }
    }

    fn attempt<T>(&self, module: &'static Module, work: impl Fn(&Found) -> Result<T>) -> Result<T> {
        let _inside = module.enter();
        let (session, token) = self.borrow_session(module)?;
        let pin = self.options.pin.as_deref();
        let outcome = self.key_in(module, &session, &token).and_then(|key| {
            Ok((key, work(&Found { module, token, session: &session, key, pin })?))
        });
        match &outcome {
            Ok((key, _)) => session.give_back(self.id, *key),
            // The session may be lost, or have an operation under way.
            Err(fault) => {
                session.close();
                if fault.is_loss {
                    module.sessions.close_idle(self.id);
                }
            }
        }
        outcome.map(|(_, value)| value)
    }

    fn borrow_session(&self, module: &'static Module) -> Result<(Lease, Token)> {
        let known = *lock(&self.token);
        let idle =
            known.and_then(|token| Some((module.sessions.take(token.slot, self.id)?, token)));
        // Another key's session may be with another token, which has since taken the slot.
        let spare = match idle {
            Some((session, token)) if session.key_of(self.id).is_some() => {
                return Ok((session, token));
            }
            other => other.map(|(session, _)| session),
        };
        let token = module.initialize(self.options.init_args.as_deref());
        let token = token.and_then(|()| find_token(&module.api, &self.options));
        match (spare, &token) {
            (Some(session), Ok(token)) if session.slot == token.slot => {
                return Ok((session, *token));
            }
            (Some(session), _) => session.close(),
            (None, _) => {}
        }
        let token = token?;
        match module.sessions.open(&module.api, token.slot, self.id) {
            Err(it) if token.seems_blank() && it.answer == Some(RvError::TokenNotRecognized) => {
                Err(no_token(Vec::new()))
            }
            session => Ok((session?, token)),
        }
    }

    fn key_in(&self, module: &Module, session: &Lease, token: &Token) -> Result<Object> {
        if let Some(key) = session.key_of(self.id) {
            return Ok(key);
        }
        let logged_in = log_in(&module.api, session, token, CKU_USER, self.options.pin.as_deref());
        let key = logged_in.and_then(|()| find_key(session, token, &self.options));
        let key = module.reach(Stage::LoggedIn).and(key)?;
        *lock(&self.token) = Some(*token);
        Ok(key)
    }
}
