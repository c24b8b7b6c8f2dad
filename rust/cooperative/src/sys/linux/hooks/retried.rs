//! Waits that no fd stands for: semaphores, other threads, children and file locks. Each is tried
//! without blocking, at growing intervals.

use std::ffi::{c_int, c_void};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EAGAIN, ETIMEDOUT};
use libc::{clockid_t, pid_t, pthread_t, sem_t, timespec};

use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::{Scope, pausing, system_call};
use crate::sys::system::wait::{Backoff, Deadline};

unsafe extern "C" {
    /// musl has it too, though the `libc` crate does not say so.
    fn pthread_tryjoin_np(thread: pthread_t, result: *mut *mut c_void) -> c_int;
}

hooks! {
    fn sem_wait(semaphore: *mut sem_t) -> c_int {
        // SAFETY: the library passes a semaphore.
        system_call(|scope| Some(unsafe { decrement(scope, semaphore, Deadline::NEVER) }))
    }

    fn sem_timedwait(semaphore: *mut sem_t, end: *const timespec) -> c_int {
        // SAFETY: the library passes a semaphore and a time.
        system_call(|scope| unsafe {
            Some(decrement(scope, semaphore, Deadline::at(CLOCK_REALTIME, end.as_ref()?)?))
        })
    }

    fn sem_clockwait(semaphore: *mut sem_t, clock: clockid_t, end: *const timespec) -> c_int {
        [CLOCK_MONOTONIC, CLOCK_REALTIME].contains(&clock).then_some(())?;
        // SAFETY: the library passes a semaphore and a time.
        system_call(|scope| unsafe {
            Some(decrement(scope, semaphore, Deadline::at(clock, end.as_ref()?)?))
        })
    }

    fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
        // SAFETY: they take what the library passes.
        pausing(|scope| unsafe {
            (thread != libc::pthread_self()).then_some(())?;
            let attempt = || Some(pthread_tryjoin_np(thread, result)).filter(|&it| it != libc::EBUSY);
            retry(scope, Deadline::NEVER, attempt)
        })
    }

    fn waitpid(child: pid_t, status: *mut c_int, options: c_int) -> pid_t {
        (options & libc::WNOHANG == 0).then_some(())?;
        // SAFETY: it is the library's own call, but for the option.
        let attempt = || check(unsafe { waitpid::plain(child, status, options | libc::WNOHANG) });
        system_call(|scope| retry_until_abort(scope, attempt, Ok(0)))
    }

    fn flock(fd: c_int, operation: c_int) -> c_int {
        (operation & libc::LOCK_NB == 0).then_some(())?;
        // SAFETY: it takes no pointer.
        let attempt = || check(unsafe { flock::plain(fd, operation | libc::LOCK_NB) });
        system_call(|scope| retry_until_abort(scope, attempt, Err(EAGAIN)))
    }
}

/// # Safety
/// The semaphore must be initialised.
unsafe fn decrement(scope: &Scope, semaphore: *mut sem_t, deadline: Deadline) -> Result<usize> {
    // SAFETY: the caller vouches for it.
    let attempt = || Some(check(unsafe { libc::sem_trywait(semaphore) }));
    retry(scope, deadline, || attempt().filter(|&it| it != Err(EAGAIN))).unwrap_or(Err(ETIMEDOUT))
}

/// `None` if the time is up. An abort does not end it: libraries take these waits to be sure, and
/// would go on to use what another thread still does.
fn retry<T>(scope: &Scope, deadline: Deadline, attempt: impl Fn() -> Option<T>) -> Option<T> {
    let mut backoff = Backoff::default();
    loop {
        match attempt() {
            None if !deadline.has_passed() => {}
            outcome => return outcome,
        }
        if scope.wait_regardless(&mut [], backoff.next(deadline)).is_err() {
            scope.give_way();
        }
    }
}

fn retry_until_abort(
    scope: &Scope,
    attempt: impl Fn() -> Result<usize>,
    not_yet: Result<usize>,
) -> Option<Result<usize>> {
    let mut backoff = Backoff::default();
    loop {
        let outcome = attempt();
        if outcome != not_yet {
            return Some(outcome);
        }
        if let Err(error) = scope.wait(&mut [], backoff.next(Deadline::NEVER)) {
            return Some(Err(error));
        }
    }
}
