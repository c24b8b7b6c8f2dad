//! The fiber or thread that a cooperative call runs on, and how it waits there. An abort works the
//! same on both.

use std::ffi::c_int;

use fermata_internal::Wake;
use libc::{ECANCELED, EINTR, ETIMEDOUT, pollfd};

use super::errno::{self, Result};
use super::interrupter::Interrupter;
use super::own_code;
use super::refusals::Refusals;
use super::scope::{self, Scope};
use super::wait::{Backoff, Deadline, RECHECK};
use crate::Abort;

#[derive(Clone, Copy)]
pub(super) enum Runner<'a> {
    /// A wait pauses the job.
    Fiber(&'a Scope),
    /// A wait blocks the thread, and an abort can interrupt it.
    Thread(&'a Interrupter),
}

/// Whether [`running`] may run its body.
#[inline(always)]
pub(super) fn is_in_call() -> bool {
    scope::is_in_job() || Interrupter::is_attached()
}

/// Runs `body` in a cooperative call that may wait here. It leaves `errno` as it was.
pub(super) fn running<T>(body: impl FnOnce(Runner) -> Option<T>) -> Option<T> {
    if Interrupter::is_attached() {
        // A child may share this thread's memory, but not its fds.
        (!own_code::is_child()).then(|| Interrupter::with(|it| body(Runner::Thread(it))))?
    } else if scope::is_live() {
        scope::pausing(|scope| body(Runner::Fiber(scope)))
    } else {
        None
    }
}

/// [`running`], for a hook whose function returns -1 and sets `errno` on failure.
pub(super) fn system_call<T: From<i8> + TryFrom<usize>>(
    body: impl FnOnce(Runner) -> Option<Result<usize>>,
) -> Option<T> {
    running(body).map(errno::to_c)
}

impl<'a> Runner<'a> {
    pub(super) fn scope(self) -> Option<&'a Scope> {
        if let Self::Fiber(scope) = self { Some(scope) } else { None }
    }

    /// The kind of abort, if the call has been aborted.
    pub(super) fn abort(self) -> Option<Abort> {
        match self {
            Self::Fiber(scope) => scope.call.abort.filter(|_| scope.is_aborted.get()),
            Self::Thread(it) => it.is_aborted().then_some(it.abort),
        }
    }

    pub(super) fn refusals(self) -> &'a Refusals {
        match self {
            Self::Fiber(scope) => &scope.refusals,
            Self::Thread(it) => &it.refusals,
        }
    }

    /// `EINTR` the first time, for a library that stops on it, and `error` after that.
    pub(super) fn interrupt_or(self, error: c_int) -> c_int {
        if self.refusals().has_interrupted() { error } else { EINTR }
    }

    /// Waits for fds that the caller has found not ready. Returns how many are ready, or 0 at the
    /// deadline. An fd whose number now refers to another file gets `POLLNVAL`.
    ///
    /// An abort fails the wait with the error from `refusal`, or with `ECANCELED` if it is forced.
    /// A library that keeps retrying is slowed down: `EINTR` stops, and other errors are delayed.
    pub(super) fn wait(
        self,
        fds: &mut [pollfd],
        deadline: Deadline,
        wake: Wake,
        refusal: impl FnOnce(&[pollfd]) -> c_int,
    ) -> Result<usize> {
        let error = loop {
            match self.abort() {
                Some(Abort::Interrupt) => break refusal(fds),
                Some(Abort::Force) => break ECANCELED,
                None => match self.wait_once(fds, deadline, wake)? {
                    0 if !deadline.has_passed() => {}
                    // Data that arrived together with the abort is left for the next waiter.
                    _ if wake == Wake::First && self.abort().is_some() && is_open(fds) => {}
                    ready => return Ok(ready),
                },
            }
        };
        if error == EINTR && deadline.has_passed() {
            return Ok(0);
        }
        if self.refusals().admit(error) {
            return Err(error);
        }
        let end = if error == EINTR { deadline } else { deadline.within(RECHECK) };
        match self.wait_regardless(fds, end, wake)? {
            0 if !deadline.has_passed() => Err(error),
            ready => Ok(ready),
        }
    }

    /// As [`wait`](Self::wait), but any wake-up ends it with 0, as an abort does.
    pub(super) fn wait_once(self, fds: &mut [pollfd], end: Deadline, wake: Wake) -> Result<usize> {
        match self {
            Self::Fiber(scope) if scope.call.abort.is_some() => {
                scope.wait_for_fds(fds, scope.until_woken(end), wake)
            }
            Self::Fiber(scope) => scope.wait_for_fds(fds, end, wake),
            Self::Thread(it) => it.wait_for_fds(fds, end, wake, true),
        }
    }

    /// Sleeps. An abort gives `EINTR`, and ends later sleeps early.
    pub(super) fn sleep(self, deadline: Deadline) -> Result<()> {
        match self.wait(&mut [], deadline, Wake::All, |_| self.interrupt_or(ETIMEDOUT)) {
            Err(error) if error != EINTR && self.refusals().is_retrying() => {
                self.wait_regardless(&mut [], deadline, Wake::All).map(drop)
            }
            Ok(_) | Err(ETIMEDOUT) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Whether a call that has not had to wait should [yield](Self::yield_to_loop).
    pub(super) fn is_slice_over(self) -> bool {
        self.scope().is_some_and(Scope::is_slice_over)
    }

    /// Lets the event loop run. Gives how many of the fds have been closed meanwhile.
    pub(super) fn yield_to_loop(self, fds: &mut [pollfd]) -> usize {
        // Errors are ignored: the call continues unpaused, and fails by itself on a closed fd.
        self.wait_regardless(fds, Deadline::now(), Wake::Never).unwrap_or(0)
    }

    fn wait_regardless(self, fds: &mut [pollfd], end: Deadline, wake: Wake) -> Result<usize> {
        loop {
            let ready = match self {
                Self::Fiber(scope) => scope.wait_for_fds(fds, end, wake)?,
                Self::Thread(it) => it.wait_for_fds(fds, end, wake, false)?,
            };
            if ready > 0 || end.has_passed() {
                return Ok(ready);
            }
        }
    }
}

fn is_open(fds: &[pollfd]) -> bool {
    fds.iter().all(|entry| entry.revents & libc::POLLNVAL == 0)
}

/// Waits for fds again and again, for a caller that may find nothing to do when they are ready.
#[derive(Default)]
pub(super) struct Retries {
    count: u32,
    backoff: Backoff,
}

impl Retries {
    /// Whether the fds have twice been ready with nothing to do, which may go on forever.
    pub(super) fn are_futile(&self) -> bool {
        self.count >= 2
    }

    /// As [`Runner::wait`]. False if the time is up.
    pub(super) fn wait(
        &mut self,
        runner: Runner,
        fds: &mut [pollfd],
        (end, wake): (Deadline, Wake),
        refusal: impl Fn(&[pollfd]) -> c_int,
    ) -> Result<bool> {
        if self.count > 0 && end.has_passed() {
            return Ok(false);
        }
        if self.are_futile() && runner.wait(fds, self.backoff.next(end), Wake::Never, &refusal)? > 0
        {
            return Ok(true);
        }
        self.count = self.count.saturating_add(1);
        Ok(runner.wait(fds, end, wake, refusal)? > 0)
    }
}
