//! A vendor's library. Its state is the whole process's, so it is loaded once and never unloaded.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::thread;
use std::time::{Duration, Instant};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::session::Session;
use cryptoki::slot::Slot;
use fermata_internal::internal;

use super::fault::{Fault, Result, name_of};
use super::lock;
use crate::public_key::KeyKind;

const BETWEEN_RESTARTS: Duration = Duration::from_secs(1);
/// How long a restart waits for other threads' calls to end.
const MAX_WAIT: Duration = Duration::from_millis(500);

static MODULES: Mutex<BTreeMap<PathBuf, &'static Module>> = Mutex::new(BTreeMap::new());

pub(super) struct Module {
    api: Pkcs11,
    /// Read by whoever calls the module, and written by a restart. It holds the time of the last.
    calls: RwLock<Option<Instant>>,
    /// False if other code in this process initialised it, whose sessions a restart would end.
    is_ours: AtomicBool,
    /// Whether the holder of each session's number is still its true owner.
    leases: Mutex<BTreeMap<u64, Arc<AtomicBool>>>,
    stages: Mutex<Vec<Stage>>,
}

/// What a module may register destructors in, the first time that it does it.
#[derive(PartialEq)]
pub(super) enum Stage {
    Loaded,
    Initialized,
    LoggedIn,
    Signed(KeyKind),
}

impl Module {
    pub(super) fn load(name: &str) -> Result<&'static Self> {
        // A name with no folder is for the system's loader to find.
        let resolved = std::fs::canonicalize(name).ok().filter(|_| name.contains(['/', '\\']));
        let path = resolved.unwrap_or_else(|| name.into());
        let mut modules = lock(&MODULES);
        if let Some(module) = modules.get(&path) {
            return Ok(module);
        }
        let api = Pkcs11::new(&path).map_err(|error| match error {
            Error::LibraryLoading(why) => Fault::lasting(
                "LIBRARY_NOT_FOUND",
                format_args!("cannot load the module {name} ({why})"),
            ),
            Error::MissingSymbol(symbol) => Fault::lasting(
                "SYMBOL_NOT_FOUND",
                format_args!("{name} is not a PKCS #11 module, since it has no {symbol}"),
            ),
            other => other.into(),
        })?;
        let (calls, is_ours, leases, stages) = Default::default();
        let module = Box::leak(Box::new(Self { api, calls, is_ours, leases, stages }));
        modules.insert(path, module);
        module.reach(Stage::Loaded)?;
        Ok(module)
    }

    /// To be asked for anew for each call.
    pub(super) fn api(&self) -> &Pkcs11 {
        (internal().halt_if_exit_went_on)();
        &self.api
    }

    /// To be held around every call.
    pub(super) fn enter(&self) -> RwLockReadGuard<'_, Option<Instant>> {
        self.calls.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does nothing if the module is initialised already.
    pub(super) fn initialize(&self) -> Result<()> {
        // The lock keeps two threads from doing it at once, which the standard leaves undefined.
        let mut leases = lock(&self.leases);
        match self.api().initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) => {
                self.is_ours.store(true, Relaxed);
                std::mem::take(&mut *leases).values().for_each(|it| it.store(false, Relaxed));
                self.reach(Stage::Initialized)
            }
            Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(()),
            Err(Error::Pkcs11(value, _)) => Err(Fault::lasting(
                "TOKEN_FAILED",
                format_args!(
                    "the module did not start ({}); check its configuration, and that this user \
                    may read it",
                    name_of(value)
                ),
            )),
            Err(other) => Err(other.into()),
        }
    }

    /// Has `exit` wait for callers before it runs the destructors of that stage.
    pub(super) fn reach(&self, stage: Stage) -> Result<()> {
        let mut stages = lock(&self.stages);
        if !stages.contains(&stage) {
            if !(internal().go_first_at_exit)() {
                let message = "there is no room for an exit handler";
                return Err(Fault::lasting("OUT_OF_RESOURCES", message));
            }
            stages.push(stage);
        }
        Ok(())
    }

    pub(super) fn is_in_use(&self) -> bool {
        !lock(&self.leases).is_empty()
    }

    /// Finalises it, as some need before they see a token that has come back, unless another thread
    /// has done so since `tried`. False if neither did.
    pub(super) fn restart(&self, tried: Instant) -> bool {
        let start = Instant::now();
        while self.is_ours.load(Relaxed) && start.elapsed() < MAX_WAIT {
            let last = *self.enter();
            if last.is_some_and(|it| it >= tried) {
                return true;
            }
            if self.is_in_use() && last.is_some_and(|it| it.elapsed() < BETWEEN_RESTARTS) {
                return false;
            }
            // A writer that queued behind a hung call would shut out every reader.
            if let Some(mut calls) = self.calls.try_write().ok().filter(|it| **it == last) {
                *calls = Some(Instant::now());
                // Before any other call, since the module will give their numbers out again.
                let expire =
                    |()| lock(&self.leases).values().for_each(|it| it.store(false, Relaxed));
                return self.api().clone().finalize().map(expire).is_ok();
            }
            thread::sleep(Duration::from_millis(1));
        }
        false
    }

    pub(super) fn open_session(&'static self, slot: Slot) -> Result<Lease> {
        let session = self.api().open_ro_session_no_drop(slot)?;
        let is_valid = Arc::new(AtomicBool::new(true));
        // A token that has restarted gives the same numbers out again.
        if let Some(earlier) = lock(&self.leases).insert(number(&session), is_valid.clone()) {
            earlier.store(false, Relaxed);
        }
        Ok(Lease { module: self, session, is_valid })
    }
}

/// One of a token's sessions. Dropping it calls nothing; [`close`](Self::close) does.
pub(super) struct Lease {
    module: &'static Module,
    session: Session,
    is_valid: Arc<AtomicBool>,
}

impl Lease {
    pub(super) fn is_valid(&self) -> bool {
        self.is_valid.load(Relaxed)
    }

    pub(super) fn close(self) {
        let mut leases = lock(&self.module.leases);
        if self.is_valid() {
            leases.remove(&number(&self.session));
            drop(leases);
            (internal().halt_if_exit_went_on)();
            // It fails only if the session has gone already.
            let _ = self.session.close();
        }
    }
}

impl Deref for Lease {
    type Target = Session;

    fn deref(&self) -> &Session {
        (internal().halt_if_exit_went_on)();
        &self.session
    }
}

#[allow(clippy::useless_conversion, reason = "it has 32 bits on Windows")]
fn number(session: &Session) -> u64 {
    session.handle().into()
}
