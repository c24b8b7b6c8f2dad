//! Running a thread's paused calls while other code blocks that thread.
//!
//! Some code cannot pause: an ordinary call through any FFI, a call that is not cooperative, or one
//! with pausing blocked. If it waits for a lock that a paused call holds, the paused calls are *run
//! forward*: resumed from inside that wait, as if they were other threads. They may change
//! thread-local variables. No JavaScript can run meanwhile, so each stops at its next callback or
//! its end.
//!
//! That cannot free the lock if the holder needs the event loop (see `park.rs`):
//!
//! - If the holder of a `<pthread.h>` or `<threads.h>` lock waits for a handler, an ordinary call
//!   throws `PAUSE_BLOCKED`, and its C frames are dropped. A suspending call that is not
//!   cooperative pauses instead.
//! - A recursive mutex admits the caller in that case, because the caller may be the handler.
//! - Otherwise, or if the caller holds a lock or comes through another FFI, it keeps waiting. A
//!   warning is printed within a second.
//!
//! A call with `after` is run forward only until it releases its locks, to protect its last error.
//! It may also hold a semaphore or futex, so it is run to its end by a `trylock`, or after a wait
//! of 100 ms (900 ms if the lock's holder is known).
//!
//! Only JavaScript can detect that a call's buffer or TypeScript-allocated stack was transferred.
//! So another FFI's call, a job from `loadJobs`, or a call whose pausing OpenSSL has blocked may
//! still run such a call forward. The stack of a cooperative `loadJobs` job is never checked first.

use std::cell::Cell;
use std::ptr::with_exposed_provenance_mut;
use std::time::Duration;

use fermata_internal::internal;

use super::holders::{self, Holder, OTHER_CODE};
use super::lock::Lock;
use super::own_code;
use super::scope::{self, Scope};
use crate::BLOCKED;

/// A chain of holders, each waiting for the next, is followed this far.
const MAX_CHAIN: usize = 16;

thread_local! {
    static IS_FORWARDING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a call is being run forward.
#[inline]
pub(super) fn is_forwarding() -> bool {
    IS_FORWARDING.get()
}

/// Which calls to run forward.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Which {
    All,
    /// Skips calls that have an `after`, unless they are known to hold a lock.
    SparingAfter,
}

/// Resumes each call whose wait is over, but stops once `is_done`. False if it has resumed none.
pub(super) fn run_due_calls(which: Which, mut is_done: impl FnMut() -> bool) -> bool {
    if own_code::is_borrowed() {
        return false;
    }
    let mut has_run = false;
    let mut run = || {
        for job in scope::jobs() {
            if (which == Which::All || !is_spared(job)) && resume_if_due(job) {
                has_run = true;
                if is_done() {
                    break;
                }
            }
        }
    };
    BLOCKED.get().inspect(|blocked| (blocked.around_forwarding)(&mut run));
    has_run
}

/// Sleeps until a call may have become due, the thread is unparked, or the time is up.
pub(super) fn await_events(timeout: Duration) {
    let milliseconds = timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX);
    match scope::any_job().filter(|_| !own_code::is_borrowed()) {
        // SAFETY: a job lives as long as its scope.
        Some(job) => unsafe {
            (internal().await_events)(with_exposed_provenance_mut(job), milliseconds);
        },
        None => std::thread::sleep(timeout),
    }
}

/// Whether a holder of the lock needs the event loop before it can release the lock.
pub(super) fn needs_event_loop(wanted: Lock) -> bool {
    fn search(wanted: Lock, waiter: Option<Holder>, depth: usize) -> bool {
        let is_stuck = |holder| {
            let verdict = Scope::of(holder, |scope| {
                let next = scope.wanted.get().filter(|_| depth < MAX_CHAIN);
                let is_next_stuck = || next.is_some_and(|it| search(it, Some(holder), depth + 1));
                Some(!scope.is_in_hook() || is_next_stuck())
            });
            verdict == Some(true)
        };
        let holders = holders::excluding(wanted).into_iter();
        holders.filter(|&it| it != OTHER_CODE && Some(it) != waiter).any(is_stuck)
    }
    search(wanted, None, 0)
}

/// Whether some call needs the event loop in order to continue.
pub(super) fn any_needs_event_loop() -> bool {
    scope::jobs().into_iter().any(|job| Scope::of(job, |it| Some(it.is_in_hook())) == Some(false))
}

/// Pauses a call that is being run forward, if it has an `after` and has released its last lock.
/// The event loop then runs the rest of it.
#[cold]
pub(super) fn stop_if_spared() {
    if is_spared(scope::running_job()) {
        scope::pausing(|scope| scope.is_forwarded.get().then(|| scope.yield_to_loop()));
    }
}

fn is_spared(job: usize) -> bool {
    Scope::of(job, |it| Some(it.call.has_after)) == Some(true) && holders::locks_of(job).is_empty()
}

fn resume_if_due(job: usize) -> bool {
    let pointer = with_exposed_provenance_mut(job);
    let is_paused_in_hook = |scope: &Scope| Some(scope.is_in_hook() && !scope.is_blocking.get());
    // SAFETY: a job lives as long as its scope.
    if Scope::of(job, is_paused_in_hook) != Some(true) || !unsafe { (internal().is_due)(pointer) } {
        return false;
    }
    // The call may return meanwhile, which frees its scope.
    let mark = |is_so| Scope::of(job, |scope| Some(scope.is_forwarded.replace(is_so)));
    mark(true);
    let outer = IS_FORWARDING.replace(true);
    // SAFETY: it is in a hook, and is not one of those that block the thread, so it is paused.
    unsafe { (internal().resume_now)(pointer) };
    IS_FORWARDING.set(outer);
    mark(false);
    true
}
