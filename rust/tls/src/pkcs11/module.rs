//! A vendor's library. Its state is process-wide, so it is loaded once and never unloaded.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::thread;
use std::time::{Duration, Instant};

use cryptoki::error::RvError;
use fermata_internal::internal;

use super::api::{Api, Library};
use super::fault::{Fault, Result, name_of};
use super::lock;
use super::sessions::Sessions;
use crate::public_key::KeyKind;

const BETWEEN_RESTARTS: Duration = Duration::from_secs(1);
/// How long a restart waits for other threads' calls to end.
const MAX_WAIT: Duration = Duration::from_millis(500);

static MODULES: Mutex<BTreeMap<usize, &'static Module>> = Mutex::new(BTreeMap::new());

pub(super) struct Module {
    pub(super) api: Api,
    pub(super) sessions: Sessions,
    /// Read-locked during each call, and write-locked by a restart. It holds the last restart's
    /// time.
    calls: RwLock<Option<Instant>>,
    /// False if other code in this process initialised it, whose sessions a restart would end.
    is_ours: AtomicBool,
    /// What it was last initialised with.
    init_args: Mutex<Option<&'static CStr>>,
    stages: Mutex<Vec<Stage>>,
}

/// A step in which a module may register exit handlers, the first time that it runs.
#[derive(PartialEq)]
pub(super) enum Stage {
    Loaded,
    Initialized,
    LoggedIn,
    Signed(KeyKind),
}

impl Module {
    pub(super) fn load(name: &str) -> Result<&'static Self> {
        let mut modules = lock(&MODULES);
        let library = Library::load(name)?;
        let identity = library.identity();
        if let Some(module) = modules.get(&identity) {
            return Ok(module);
        }
        let api = library.into_api()?;
        let (sessions, calls, is_ours, init_args, stages) = Default::default();
        let module = Box::leak(Box::new(Self { api, sessions, calls, is_ours, init_args, stages }));
        modules.insert(identity, module);
        module.reach(Stage::Loaded)?;
        Ok(module)
    }

    /// Returns a guard to hold during every call of the module.
    pub(super) fn enter(&self) -> RwLockReadGuard<'_, Option<Instant>> {
        self.calls.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does nothing if the module is initialised already, unless that was with other arguments.
    pub(super) fn initialize(&self, wanted: Option<&CStr>) -> Result<()> {
        // The lock keeps two threads from doing it at once, which the standard leaves undefined.
        let mut current = lock(&self.init_args);
        let init_args = wanted.map(intern).or(*current);
        let Err(fault) = self.api.initialize(init_args) else {
            *current = init_args;
            self.is_ours.store(true, Relaxed);
            self.sessions.forget();
            return self.reach(Stage::Initialized);
        };
        let advice = match fault.answer {
            Some(RvError::CryptokiAlreadyInitialized) if init_args == *current => return Ok(()),
            Some(RvError::CryptokiAlreadyInitialized) => return Err(self.conflict()),
            Some(RvError::ArgumentsBad) if init_args.is_none() => "it may need initArgs",
            Some(RvError::ArgumentsBad) => "check initArgs",
            _ => "check its configuration, and that this user may read it",
        };
        let answer = fault.answer.map(name_of).unwrap_or_default();
        Err(Fault { message: format!("the module did not start ({answer}); {advice}"), ..fault })
    }

    fn conflict(&self) -> Fault {
        let (fault, why): (fn(_, String) -> _, _) = match self.is_ours.load(Relaxed) {
            // Reporting a loss restarts the module, if no other key is using it.
            true => (Fault::loss, "was started with different ones; close its keys first"),
            false => (Fault::lasting, "was started by other code in this process"),
        };
        fault("TOKEN_FAILED", format!("initArgs cannot apply, since the module {why}"))
    }

    /// Makes `exit` wait for callers before it runs the destructors of that stage.
    pub(super) fn reach(&self, stage: Stage) -> Result<()> {
        let mut stages = lock(&self.stages);
        if !stages.contains(&stage) {
            if !(internal().go_first_at_exit)() {
                let message = "an exit handler cannot be registered";
                return Err(Fault::lasting("OUT_OF_RESOURCES", message));
            }
            stages.push(stage);
        }
        Ok(())
    }

    /// Finalises the module, unless another thread has done so since `tried`. Some modules need
    /// that to see a token that has come back. False if it was not finalised.
    pub(super) fn restart(&self, tried: Instant) -> bool {
        let start = Instant::now();
        while self.is_ours.load(Relaxed) && start.elapsed() < MAX_WAIT {
            let last = *self.enter();
            if last.is_some_and(|it| it >= tried) {
                return true;
            }
            if self.sessions.are_in_use() && last.is_some_and(|it| it.elapsed() < BETWEEN_RESTARTS)
            {
                return false;
            }
            // A writer that queued behind a hung call would shut out every reader.
            if let Some(mut calls) = self.calls.try_write().ok().filter(|it| **it == last) {
                *calls = Some(Instant::now());
                // Expire the sessions before any other call, since the module reuses their handles.
                return self.api.finalize().map(|()| self.sessions.expire()).is_ok();
            }
            thread::sleep(Duration::from_millis(1));
        }
        false
    }
}

/// Returns a permanent copy, since a module may keep the pointer. Each text is copied once.
fn intern(text: &CStr) -> &'static CStr {
    static TEXTS: Mutex<Vec<&'static CStr>> = Mutex::new(Vec::new());
    let mut texts = lock(&TEXTS);
    texts.iter().copied().find(|it| *it == text).unwrap_or_else(|| {
        let copy = &*Box::leak(CString::from(text).into_boxed_c_str());
        texts.push(copy);
        copy
    })
}
