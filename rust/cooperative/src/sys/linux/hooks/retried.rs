//! Waits that no fd stands for: children and file locks. Each is tried without blocking, at growing
//! intervals.

use std::ffi::c_int;

use libc::{EAGAIN, pid_t};

use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::{Scope, system_call};
use crate::sys::system::wait::{Backoff, Deadline};

hooks! {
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
