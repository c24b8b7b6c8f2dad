//! Running a thread's paused calls while other code blocks that thread.
//!
//! An ordinary call cannot pause. If it waits for what a paused call holds, that call has to go on
//! beneath it, as another thread would. No JavaScript can run meanwhile, so a call that comes to a
//! callback or to its end stops short of it: see [`rejoin`].

use std::cell::Cell;
use std::ptr::with_exposed_provenance_mut;
use std::time::Duration;

use fermata_internal::internal;

use super::holders::{self, Holder, OTHER_CODE};
use super::lock::Lock;
use super::scope::{self, Scope};
use super::{errno, own_code};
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

/// Resumes each call whose wait is over, but stops once `is_done`. False if it has resumed none.
pub(super) fn run_due_calls(mut is_done: impl FnMut() -> bool) -> bool {
    if own_code::is_borrowed() {
        return false;
    }
    let mut has_run = false;
    for job in scope::jobs() {
        let resumed = Scope::of(job, |scope| scope.resume_if_due().then_some(())).is_some();
        has_run |= resumed;
        if resumed && is_done() {
            break;
        }
    }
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

/// Whether only the event loop can make the lock's holders give it up.
pub(super) fn needs_event_loop(wanted: Lock) -> bool {
    fn search(wanted: Lock, waiter: Option<Holder>, depth: usize) -> bool {
        let is_stuck = |holder| {
            let verdict = Scope::of(holder, |scope| {
                let next = scope.wanted.get().filter(|_| depth < MAX_CHAIN);
                let is_next_stuck = || next.is_some_and(|it| search(it, Some(holder), depth + 1));
                Some(!scope.is_in_hook() || scope.is_stranded.get() || is_next_stuck())
            });
            verdict == Some(true)
        };
        let holders = holders::excluding(wanted).into_iter();
        holders.filter(|&it| it != OTHER_CODE && Some(it) != waiter).any(is_stuck)
    }
    search(wanted, None, 0)
}

/// If the running call is being run forward, pauses it until the event loop resumes it.
#[inline]
pub(crate) fn rejoin() {
    if is_forwarding() {
        Scope::with(|scope| {
            let saved = errno::get();
            while scope.is_forwarded.get() {
                scope.give_way();
            }
            errno::set(saved);
            Some(())
        });
    }
}

impl Scope {
    fn resume_if_due(&self) -> bool {
        let job = with_exposed_provenance_mut(self.job);
        let is_paused_in_hook = self.is_in_hook() && !self.is_blocking.get();
        // SAFETY: a job lives as long as its scope.
        if !is_paused_in_hook || self.is_stranded.get() || !unsafe { (internal().is_due)(job) } {
            return false;
        }
        if BLOCKED.get().is_some_and(|blocked| !(blocked.may_resume)(self.call.ticket)) {
            self.is_stranded.set(true);
            self.give_up_place();
            return false;
        }
        self.is_forwarded.set(true);
        let outer = IS_FORWARDING.replace(true);
        // SAFETY: it is in a hook, and is not one of those that block the thread, so it is paused.
        self.around_pause(|| unsafe { (internal().resume_now)(job) });
        IS_FORWARDING.set(outer);
        self.is_forwarded.set(false);
        true
    }
}
