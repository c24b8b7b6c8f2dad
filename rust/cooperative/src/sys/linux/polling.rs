//! Waits for any of several fds, and what an abort does to that.
//!
//! An abort reports the library's connections as ready, and their next use then fails. If only the
//! wait failed, libpq would keep its connection, and return the aborted query's answer to the next
//! query.

use std::ffi::c_int;

use fermata_internal::Wake;
use libc::{EBADF, ECANCELED, ECONNRESET, EINTR, ETIMEDOUT};
use libc::{POLLERR, POLLIN, POLLNVAL, POLLOUT, epoll_event, pollfd};

use super::breakage::{self, EpollSet};
use super::descriptor::Fd;
use super::errno::{Result, check};
use super::history;
use super::runner::{Retries, Runner};
use super::wait::Deadline;
use crate::Abort;

/// After this many failures, a forced abort fails the wait instead of reporting ready connections.
const FORCED_REPORTS: u32 = 8;

/// `poll`.
pub(super) fn poll_until(runner: Runner, fds: &mut [pollfd], deadline: Deadline) -> Result<usize> {
    let written = history::replace_written(None);
    // The reply to a request is unlikely to be here yet, and the wait ends at once if it is.
    let awaits_reply =
        matches!(fds, [only] if Some(Fd(only.fd)) == written && only.events & POLLOUT == 0);
    let asks_first = runner.abort().map_or(!awaits_reply, |abort| abort == Abort::Interrupt);
    let mut ready = if asks_first { poll_now(fds)? } else { 0 };
    if ready > 0 && runner.is_slice_over() {
        ready = match runner.yield_to_loop(fds) {
            0 => poll_now(fds)?,
            closed => closed,
        };
    }
    if ready > 0 {
        return Ok(ready);
    }
    let outcome = runner.wait(fds, deadline, Wake::All, |fds| refusal(runner, fds));
    outcome.or_else(|error| report_broken(runner, fds, error))
}

/// `epoll_wait`. `ask` makes the plain call with a timeout of zero.
///
/// # Safety
/// There must be space for that many events.
pub(super) unsafe fn epoll_until(
    runner: Runner,
    set: Fd,
    (events, capacity): (*mut epoll_event, c_int),
    deadline: Deadline,
    ask: impl Fn() -> c_int,
) -> Result<usize> {
    let refusal = |_: &[pollfd]| match EpollSet::of(set) {
        Some(set) if !set.breakable.is_empty() => ECONNRESET,
        Some(set) if set.is_empty => runner.interrupt_or(ETIMEDOUT),
        _ => EINTR,
    };
    let mut fds = [pollfd { fd: set.0, events: POLLIN, revents: 0 }];
    match ask_until(runner, &mut fds, deadline, ask, refusal) {
        Err(ECONNRESET) if !events.is_null() => {
            let breakable = EpollSet::of(set).map_or(Vec::new(), |set| set.breakable);
            let count = breakable.len().min(capacity as usize);
            // SAFETY: the caller vouches for the capacity, and the system has found it above zero.
            unsafe { events.copy_from_nonoverlapping(breakable.as_ptr(), count) };
            if count > 0 { Ok(count) } else { Err(EINTR) }
        }
        Err(ETIMEDOUT) => Ok(0),
        outcome => outcome,
    }
}

/// Calls `ask` and waits for the fds in turn, until the result is not 0 or the deadline passes.
pub(super) fn ask_until(
    runner: Runner,
    fds: &mut [pollfd],
    deadline: Deadline,
    ask: impl Fn() -> c_int,
    refusal: impl Fn(&[pollfd]) -> c_int,
) -> Result<usize> {
    history::replace_written(None);
    if runner.is_slice_over() && runner.yield_to_loop(fds) > 0 {
        return Err(EBADF);
    }
    if runner.abort() == Some(Abort::Force) && runner.refusals().admit(ECANCELED) {
        return Err(ECANCELED);
    }
    let mut retries = Retries::default();
    loop {
        match check(ask())? {
            0 if retries.wait(runner, fds, (deadline, Wake::All), &refusal)? => {}
            ready => return Ok(ready),
        }
        if fds.iter().any(|entry| entry.revents & POLLNVAL != 0) {
            return Err(EBADF);
        }
    }
}

/// The error for an aborted wait on `fds`, for [`report_broken`]. A wait on no fds is a sleep.
pub(super) fn refusal(runner: Runner, fds: &[pollfd]) -> c_int {
    match fds.iter().filter_map(error_of).max_by_key(|&error| error == ECONNRESET) {
        Some(ECONNRESET) => ECONNRESET,
        Some(_) => runner.interrupt_or(ECONNRESET),
        None if fds.iter().all(|entry| entry.fd < 0) => runner.interrupt_or(ETIMEDOUT),
        None => EINTR,
    }
}

/// Turns an abort's error into ready events, if `poll` itself cannot return that error.
pub(super) fn report_broken(runner: Runner, fds: &mut [pollfd], error: c_int) -> Result<usize> {
    let is_broken = |entry: &pollfd| match (error, Fd(entry.fd)) {
        (ECONNRESET, _) => error_of(entry).is_some(),
        (ECANCELED, fd) => {
            runner.refusals().failures() <= FORCED_REPORTS
                && fd.is_stream()
                && fd.option(libc::SO_ACCEPTCONN) == Ok(0)
                && !fd.is_blocking()
        }
        _ => false,
    };
    for entry in fds.iter_mut() {
        entry.revents =
            if is_broken(entry) { entry.events & (POLLIN | POLLOUT) | POLLERR } else { 0 };
    }
    match fds.iter().filter(|entry| entry.revents != 0).count() {
        0 if error == ECONNRESET => Err(EINTR),
        0 if error != ETIMEDOUT => Err(error),
        broken => Ok(broken),
    }
}

fn error_of(entry: &pollfd) -> Option<c_int> {
    breakage::error_of(Fd(entry.fd), Fd(entry.fd).is_blocking())
}

fn poll_now(fds: &mut [pollfd]) -> Result<usize> {
    loop {
        // SAFETY: the pointer and count are a slice's.
        match check(unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, 0) }) {
            Err(EINTR) => {}
            outcome => return outcome,
        }
    }
}
