//! What is kept for a cooperative call, and how a hook finds it.
//!
//! A hook goes by the running job, so it makes no difference how that job last paused or what has
//! run on the thread since.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::hash_map::Entry;
use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

use fermata_extension::sys::api;
use fermata_extension::{Waker, can_pause};
use rustc_hash::FxHashMap;

use super::errno::{self, Result};
use super::queue::{self, Place};
use crate::{Call, Ticket};

/// It is not on the job's stack, so that it can be freed when the job's frames are lost.
pub(super) struct Scope {
    pub(super) call: Call,
    pub(super) is_aborted: Cell<bool>,
    /// How many of its waits have failed for that.
    pub(super) refusals: Cell<u32>,
    /// `None` inside if the job could not get one.
    pub(super) waker: OnceCell<Option<Arc<Waker>>>,
    /// Ends a wait that a wake-up cannot.
    pub(super) on_abort: Cell<Option<Box<dyn FnOnce()>>>,
    /// Its place while it waits for a lock or a condition.
    pub(super) place: Cell<Option<Place>>,
    /// The result of its last `gethostbyname`.
    pub(super) host_entry: Cell<Option<Box<dyn Any>>>,
    /// Set while a hook is at work, which a signal's handler may interrupt.
    is_busy: Cell<bool>,
    /// The address of each lock that it holds, as often as it does.
    locks: RefCell<Vec<usize>>,
}

/// How a lock is held.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Shared,
    Exclusive,
}

/// A thread's cooperative calls.
#[derive(Default)]
struct Scopes {
    by_job: FxHashMap<usize, Box<Scope>>,
    jobs: FxHashMap<Ticket, usize>,
    /// How they hold each lock, and how many times.
    locks: FxHashMap<usize, (Access, usize)>,
    /// Outlasts its call, as the C library's own does.
    host_entry: Option<Box<dyn Any>>,
}

thread_local! {
    static SCOPES: RefCell<Scopes> = RefCell::default();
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

/// Its address, or 0.
#[inline(always)]
fn running_job() -> usize {
    (api().get_current_job)().addr()
}

pub(crate) fn begin(call: Call) {
    let job = running_job();
    if !is_live() {
        // A thread that sees this goes on to read the function table.
        IS_LIVE.store(true, Release);
    }
    let scope = Box::new(Scope {
        call,
        is_aborted: Cell::new(false),
        refusals: Cell::new(0),
        waker: OnceCell::new(),
        on_abort: Cell::new(None),
        place: Cell::new(None),
        host_entry: Cell::new(None),
        is_busy: Cell::new(false),
        locks: RefCell::default(),
    });
    with_scopes(|scopes| {
        scopes.jobs.insert(call.ticket, job);
        scopes.by_job.insert(job, scope);
    });
}

pub(crate) fn end(ticket: Ticket) {
    with_scopes(|scopes| {
        let job = scopes.jobs.remove(&ticket)?;
        let Entry::Occupied(entry) = scopes.by_job.entry(job) else { return None };
        let scope = (entry.get().call.ticket == ticket).then(|| entry.remove())?;
        scope.locks.take().into_iter().for_each(|lock| scopes.release(lock));
        scope.host_entry.take().map(|entry| scopes.host_entry = Some(entry))
    });
}

pub(crate) fn tickets() -> Vec<Ticket> {
    with_scopes(|scopes| scopes.jobs.keys().copied().collect()).unwrap_or_default()
}

pub(crate) fn abort(ticket: Ticket) {
    with_scopes(|scopes| {
        let scope = scopes.by_job.get(scopes.jobs.get(&ticket)?)?;
        scope.is_aborted.set(true);
        scope.on_abort.take().into_iter().for_each(|end_wait| end_wait());
        scope.waker.get()?.as_ref().map(|waker| waker.wake())
    });
}

/// `None` while the thread ends, or in a signal's handler that has interrupted another use.
fn with_scopes<T>(action: impl FnOnce(&mut Scopes) -> T) -> Option<T> {
    SCOPES.try_with(|scopes| Some(action(&mut *scopes.try_borrow_mut().ok()?))).ok()?
}

/// The whole of a hook whose function gives -1 and sets `errno` when it fails; see [`pausing`].
pub(super) fn system_call<T: From<i8> + TryFrom<usize>>(
    body: impl FnOnce(&Scope) -> Option<Result<usize>>,
) -> Option<T> {
    let outcome = pausing(body)?.and_then(|count| T::try_from(count).or(Err(libc::EOVERFLOW)));
    Some(outcome.inspect_err(|&error| errno::set(error)).unwrap_or(T::from(-1)))
}

/// Runs `body` if a cooperative call is running and may pause here. It leaves `errno` as it was.
///
/// A call that holds a lock does not pause, since code that cannot wait, such as an ordinary call,
/// might then ask for the lock and stop the thread for good.
pub(super) fn pausing<T>(body: impl FnOnce(&Scope) -> Option<T>) -> Option<T> {
    Scope::with(|scope| scope.holds_only(None).then(|| scope.pausing(|| body(scope)))?)
}

impl Scope {
    /// Calls `action` with the scope of the cooperative call that is running, if one is.
    pub(super) fn with<T>(action: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        let job = Some(running_job()).filter(|&job| job != 0)?;
        let scope = with_scopes(|scopes| scopes.by_job.get(&job).map(|scope| &raw const **scope))??;
        // SAFETY: a scope is boxed, and is freed only once its call's frames, such as this one, have
        // returned or will never run again.
        Some(unsafe { &*scope }).filter(|scope| !scope.is_busy.get()).and_then(action)
    }

    /// As [`pausing`], whatever locks the call holds.
    pub(super) fn pausing<T>(&self, body: impl FnOnce() -> Option<T>) -> Option<T> {
        if !can_pause() {
            return None;
        }
        let saved = errno::get();
        self.is_busy.set(true);
        let answer = body();
        self.is_busy.set(false);
        errno::set(saved);
        answer
    }

    /// Whether the call holds no lock, or just this one and just once.
    pub(super) fn holds_only(&self, lock: Option<usize>) -> bool {
        self.locks.try_borrow().is_ok_and(|held| held.is_empty() || *held == lock.as_slice())
    }

    /// Whether another call, which must be paused, holds the lock in a way that rules this one out.
    pub(super) fn is_shut_out(&self, lock: usize, access: Access) -> bool {
        let held = with_scopes(|scopes| scopes.locks.get(&lock).map(|&(held, _)| held)).flatten();
        held.is_some_and(|held| held == Access::Exclusive || access == Access::Exclusive)
            && !self.locks.borrow().contains(&lock)
    }

    pub(super) fn note_locked(&self, lock: usize, access: Access) {
        with_scopes(|scopes| {
            scopes.locks.entry(lock).or_insert((access, 0)).1 += 1;
            self.locks.borrow_mut().push(lock);
        });
    }

    /// False if the lock was taken before the call began.
    pub(super) fn note_unlocked(&self, lock: usize) -> bool {
        let release = |scopes: &mut Scopes| {
            let mut held = self.locks.borrow_mut();
            let index = held.iter().rposition(|&it| it == lock)?;
            scopes.release(held.remove(index));
            Some(())
        };
        with_scopes(release).flatten().is_some()
    }
}

impl Scopes {
    fn release(&mut self, lock: usize) {
        let Entry::Occupied(mut entry) = self.locks.entry(lock) else { return };
        entry.get_mut().1 -= 1;
        if entry.get().1 == 0 {
            entry.remove();
            queue::wake(lock, 1);
        }
    }
}
