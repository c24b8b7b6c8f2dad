//! `poll(2)` that pauses the job instead of blocking its thread.

use std::io;
use std::time::{Duration, Instant};

use crate::link::Errand;
use crate::sys::{self, PollFd};
use crate::{Fiber, current};

/// Gives how many of `fds` have events, or 0 after `timeout_ms` unless that is negative.
///
/// It fails with `ECANCELED` if the job is cancelled, and with `EINTR` if a waker of the job has
/// been fired since the last such failure. Where the job cannot pause, it is the plain call.
pub fn poll(fds: &mut [PollFd], timeout_ms: i32) -> io::Result<usize> {
    let paused = current::with(|fiber| {
        (timeout_ms != 0 && current::can_pause()).then(|| poll_in_job(fiber, fds, timeout_ms))
    });
    paused.flatten().unwrap_or_else(|| sys::poll(fds, timeout_ms))
}

fn poll_in_job(fiber: &Fiber, fds: &mut [PollFd], timeout_ms: i32) -> io::Result<usize> {
    // A refused pause also counts towards abandoning a body that ignores the error.
    if fiber.cancelled.get() && !fiber.pause() {
        return Err(sys::cancelled());
    }
    if let Some(outcome) = look(fiber, fds) {
        return outcome;
    }
    let timeout = u64::try_from(timeout_ms).ok().map(Duration::from_millis);
    let deadline = timeout.map(|timeout| Instant::now() + timeout);
    // C that drives a job has no way to hear of these fds, and resumes it when it likes.
    let Some((driver, slot)) = fiber.driver() else { return wait(fiber, fds, deadline) };
    fiber.sleeper()?;
    let outcome = driver.watch_for_job(slot, fds, deadline).and_then(|()| {
        fiber.link.begin_errand(Errand::Poll);
        let outcome = wait(fiber, fds, deadline);
        fiber.link.end_errand(None);
        outcome
    });
    driver.unwatch_for_job(slot);
    outcome
}

fn wait(fiber: &Fiber, fds: &mut [PollFd], deadline: Option<Instant>) -> io::Result<usize> {
    while fiber.pause() {
        if let Some(outcome) = look(fiber, fds) {
            return outcome;
        }
        if let Some(lost) = fiber.driver().and_then(|(driver, slot)| driver.lost_fd(slot)) {
            let entries = fds.iter_mut().filter(|entry| entry.fd == lost);
            return Ok(entries.map(|entry| entry.revents = sys::CLOSED).count());
        }
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Ok(0);
        }
    }
    Err(sys::cancelled())
}

/// The call's outcome, unless it must wait on.
fn look(fiber: &Fiber, fds: &mut [PollFd]) -> Option<io::Result<usize>> {
    match sys::poll_now(fds) {
        Ok(0) => {
            let is_interrupted = fiber.link.known_sleeper()?.take_interruption();
            is_interrupted.then(|| Err(sys::interrupted()))
        }
        outcome => Some(outcome),
    }
}
