//! Semaphores.

use std::ffi::c_int;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EAGAIN, ETIMEDOUT, clockid_t, sem_t, timespec};

use crate::sys::system::caller::Caller;
use crate::sys::system::deadlock::SEMAPHORE;
use crate::sys::system::errno::{self, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::wait::Deadline;
use crate::sys::system::{prompter, queue, scope};

hooks! {
    // Any thread may post.
    if scope::is_live;

    fn sem_wait(semaphore: *mut sem_t) -> c_int {
        // SAFETY: the library passes a semaphore.
        Caller::with(|caller| unsafe { decrement(caller, semaphore, Deadline::NEVER) })
    }

    fn sem_timedwait(semaphore: *mut sem_t, end: *const timespec) -> c_int {
        // SAFETY: the library passes a semaphore and a time.
        Caller::with(|caller| unsafe {
            decrement(caller, semaphore, Deadline::at(CLOCK_REALTIME, end.as_ref()?)?)
        })
    }

    fn sem_clockwait(semaphore: *mut sem_t, clock: clockid_t, end: *const timespec) -> c_int {
        [CLOCK_MONOTONIC, CLOCK_REALTIME].contains(&clock).then_some(())?;
        // SAFETY: the library passes a semaphore and a time.
        Caller::with(|it| unsafe { decrement(it, semaphore, Deadline::at(clock, end.as_ref()?)?) })
    }

    fn sem_post(semaphore: *mut sem_t) -> c_int {
        // SAFETY: it is the library's own call.
        let result = unsafe { sem_post::plain(semaphore) };
        if queue::may_have_waiters(semaphore.addr()) {
            // Unless it is a call's own code, it may be a signal handler.
            let prompt = |_: &_| Some(semaphore.addr()).inspect(|&it| queue::prompt(it));
            if !scope::has_calls() || scope::pausing(prompt).is_none() {
                prompter::prompt(semaphore.addr());
            }
        }
        Some(result)
    }
}

/// # Safety
/// The semaphore must be initialised.
unsafe fn decrement(caller: Caller<'_>, semaphore: *mut sem_t, end: Deadline) -> Option<c_int> {
    let saved = errno::get();
    // SAFETY: the caller vouches for it.
    let attempt =
        || Some(check(unsafe { libc::sem_trywait(semaphore) })).filter(|&it| it != Err(EAGAIN));
    let outcome = attempt().or_else(|| {
        prompter::start();
        caller.retry(&SEMAPHORE, semaphore.addr(), None, end, attempt)
    });
    let error = outcome.unwrap_or(Err(ETIMEDOUT)).err();
    errno::set(error.unwrap_or(saved));
    Some(if error.is_some() { -1 } else { 0 })
}
