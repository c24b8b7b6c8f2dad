//! The state of a cooperative call, and how a hook finds it.
//!
//! A hook looks up the running job, so it does not matter how that job last paused or what has run
//! on the thread since.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::hash_map::Entry;
use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

use fermata_extension::sys::api;
use fermata_extension::{Waker, can_pause};
use rustc_hash::FxHashMap;

use super::errno::{self, Result};
use super::holders::{self, OTHER_CODE};
use super::lock::Lock;
use super::queue::{self, Place, Standing};
use super::refusals::Refusals;
use super::{openssl, own_code};
use crate::{Call, CallId};

/// One call's state. It is on the heap, so that it can be freed after the job's frames are dropped.
pub(super) struct Scope {
    pub(super) call: Call,
    /// Its job's address.
    pub(super) job: usize,
    pub(super) is_aborted: Cell<bool>,
    pub(super) refusals: Refusals,
    pub(super) waker: RefCell<Option<Arc<Waker>>>,
    /// Ends a wait that a wake-up cannot.
    pub(super) on_abort: Cell<Option<Box<dyn FnOnce()>>>,
    /// Its place while it waits for a lock or a condition.
    pub(super) place: Cell<Option<Place>>,
    /// The lock that it waits for.
    pub(super) wanted: Cell<Option<Lock>>,
    /// Whether the wait for `wanted` has no time limit.
    pub(super) waits_for_good: Cell<bool>,
    /// Set while the call is being run forward by code that blocks the thread.
    pub(super) is_forwarded: Cell<bool>,
    /// Set while the call itself blocks the thread, because its pausing is blocked.
    pub(super) is_blocking: Cell<bool>,
    /// The result of its last `gethostbyname`.
    pub(super) host_entry: Cell<Option<Box<dyn Any>>>,
    /// The call's OpenSSL state.
    pub(super) openssl: openssl::Call,
    /// Set while a hook is running, because a signal handler may interrupt it.
    is_busy: Cell<bool>,
}

/// A thread's cooperative calls.
#[derive(Default)]
struct Scopes {
    by_job: FxHashMap<usize, Box<Scope>>,
    jobs: FxHashMap<CallId, usize>,
    /// The last `gethostbyname` result, which outlives its call as the C library's does.
    host_entry: Option<Box<dyn Any>>,
}

thread_local! {
    static SCOPES: RefCell<Scopes> = RefCell::default();
    /// The number of scopes, which is faster to read than `SCOPES`.
    static COUNT: Cell<usize> = const { Cell::new(0) };
}

/// False until the function table is known to be there, and again in the child of a `fork`.
static IS_LIVE: AtomicBool = AtomicBool::new(false);

/// Must succeed before any import is redirected.
pub(super) fn prepare() -> io::Result<()> {
    extern "C" fn in_child() {
        IS_LIVE.store(false, Relaxed);
    }
    static OUTCOME: OnceLock<i32> = OnceLock::new();
    // SAFETY: the handler only stores to a static, and is never unloaded.
    match *OUTCOME.get_or_init(|| unsafe { libc::pthread_atfork(None, None, Some(in_child)) }) {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(error)),
    }
}

#[inline(always)]
pub(super) fn is_live() -> bool {
    IS_LIVE.load(Acquire)
}

#[inline(always)]
pub(super) fn is_in_job() -> bool {
    is_live() && running_job() != 0
}

/// Whether this thread has a cooperative call under way.
#[inline(always)]
pub(super) fn has_calls() -> bool {
    is_live() && COUNT.get() > 0
}

/// The running job's address, or 0.
#[inline(always)]
pub(super) fn running_job() -> usize {
    (api().get_current_job)().expose_provenance()
}

pub(crate) fn begin(call: Call) {
    let job = running_job();
    if !is_live() {
        // A thread that sees this goes on to read the function table.
        IS_LIVE.store(true, Release);
    }
    holders::prepare();
    let scope = Box::new(Scope {
        call,
        job,
        is_aborted: Cell::new(false),
        refusals: Refusals::default(),
        waker: RefCell::new(None),
        on_abort: Cell::new(None),
        place: Cell::new(None),
        wanted: Cell::new(None),
        waits_for_good: Cell::new(false),
        is_forwarded: Cell::new(false),
        is_blocking: Cell::new(false),
        host_entry: Cell::new(None),
        openssl: openssl::Call::begin(),
        is_busy: Cell::new(false),
    });
    with_scopes(|scopes| {
        scopes.jobs.insert(call.id, job);
        scopes.by_job.insert(job, scope);
        COUNT.set(scopes.by_job.len());
    });
}

pub(crate) fn end(id: CallId) {
    let Some(scope) = remove(id) else { return };
    holders::remove_all(scope.job).iter().for_each(|lock| queue::prompt(lock.address));
    scope.openssl.end();
}

pub(crate) fn forget(id: CallId) {
    if remove(id).is_some_and(|scope| !scope.abandon()) {
        super::give_up::warn(format_args!(
            "cannot release a lock held by a cooperative call that was dropped before it returned"
        ));
    }
}

fn remove(id: CallId) -> Option<Box<Scope>> {
    with_scopes(|scopes| {
        let job = scopes.jobs.remove(&id)?;
        let Entry::Occupied(entry) = scopes.by_job.entry(job) else { return None };
        let scope = (entry.get().call.id == id).then(|| entry.remove())?;
        scopes.host_entry = scope.host_entry.take().or(scopes.host_entry.take());
        COUNT.set(scopes.by_job.len());
        if scopes.by_job.is_empty() {
            // Unlocks are not recorded from now on.
            holders::remove_all(OTHER_CODE);
        }
        Some(scope)
    })?
}

/// The jobs of the thread's calls.
pub(super) fn jobs() -> Vec<usize> {
    with_scopes(|scopes| scopes.by_job.keys().copied().collect()).unwrap_or_default()
}

pub(super) fn any_job() -> Option<usize> {
    with_scopes(|scopes| scopes.by_job.keys().next().copied())?
}

pub(crate) fn call_ids() -> Vec<CallId> {
    with_scopes(|scopes| scopes.jobs.keys().copied().collect()).unwrap_or_default()
}

pub(crate) fn abort(id: CallId) {
    with_scopes(|scopes| {
        let scope = scopes.by_job.get(scopes.jobs.get(&id)?)?;
        scope.is_aborted.set(true);
        scope.on_abort.take().into_iter().for_each(|end_wait| end_wait());
        scope.waker.borrow().as_ref().map(|waker| waker.wake())
    });
}

/// `None` while the thread ends, or in a signal handler that has interrupted another use.
fn with_scopes<T>(action: impl FnOnce(&mut Scopes) -> T) -> Option<T> {
    SCOPES.try_with(|scopes| Some(action(&mut *scopes.try_borrow_mut().ok()?))).ok()?
}

/// [`pausing`], for a hook whose function returns -1 and sets `errno` on failure.
pub(super) fn system_call<T: From<i8> + TryFrom<usize>>(
    body: impl FnOnce(&Scope) -> Option<Result<usize>>,
) -> Option<T> {
    pausing(body).map(errno::to_c)
}

/// Runs `body` if a cooperative call is running and may pause here. It leaves `errno` as it was.
pub(super) fn pausing<T>(body: impl FnOnce(&Scope) -> Option<T>) -> Option<T> {
    // A child may run beside this thread, and must not touch its scopes.
    (!own_code::is_child()).then(|| Scope::with(|scope| scope.pausing(|| body(scope))))?
}

impl Scope {
    /// Calls `action` with the scope of the cooperative call that is running, if one is.
    pub(super) fn with<T>(action: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        Self::of(running_job(), |scope| Some(scope).filter(|it| !it.is_busy.get()).and_then(action))
    }

    /// Calls `action` with the scope of a job, which must be the running one if `action` pauses.
    pub(super) fn of<T>(job: usize, action: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        (job != 0).then_some(())?;
        let scope = with_scopes(|scopes| scopes.by_job.get(&job).map(|scope| &raw const **scope))??;
        // SAFETY: a scope is boxed, and is freed only once its call's frames have returned or will
        // never run again. An action that pauses or runs other calls is the running call's, which
        // neither returns nor goes on after being forgotten.
        action(unsafe { &*scope })
    }

    /// As [`pausing`].
    pub(super) fn pausing<T>(&self, body: impl FnOnce() -> Option<T>) -> Option<T> {
        if !can_pause() || !own_code::is_running() {
            return None;
        }
        let saved = errno::get();
        self.is_busy.set(true);
        let answer = body();
        if self.call.is_job_body() {
            // The driver does not poll a job that has a waker, and the body's own pauses may need
            // that.
            self.waker.take();
        }
        self.is_busy.set(false);
        errno::set(saved);
        answer
    }

    /// Runs something that blocks the thread.
    pub(super) fn blocking<T>(&self, action: impl FnOnce() -> T) -> T {
        self.is_busy.set(true);
        self.is_blocking.set(true);
        let result = action();
        self.is_blocking.set(false);
        self.is_busy.set(false);
        result
    }

    /// Whether a paused call is paused in a hook, rather than in a callback or by `fermata.h`.
    pub(super) fn is_in_hook(&self) -> bool {
        self.is_busy.get()
    }

    /// Releases the locks of a call that will never run again, so that others do not wait forever.
    /// Returns false if a lock stays locked.
    fn abandon(&self) -> bool {
        self.openssl.abandon();
        let place = self.place.take();
        if let Some(place) = place.filter(|it| it.leave() == Standing::Woken) {
            queue::wake(place.address, 1);
        }
        let reclaim = |lock: &Lock| {
            // SAFETY: the call held it.
            let is_free = unsafe { lock.reclaim() };
            queue::prompt(lock.address);
            is_free
        };
        holders::remove_all(self.job).iter().filter(|lock| !reclaim(lock)).count() == 0
    }
}

impl Drop for Scopes {
    /// The thread or the process ends, and a library's destructor may yet want a lock.
    fn drop(&mut self) {
        COUNT.set(0);
        if is_live() {
            self.by_job.values().for_each(|scope| _ = scope.abandon());
        }
    }
}
