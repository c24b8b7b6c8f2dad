//! `poll(2)` that pauses the job instead of blocking its thread.

use std::io;
use std::time::{Duration, Instant};

use fermata_internal::Wake;

use crate::link::Operation;
use crate::sys::{self, PollFd};
use crate::{Driver, Fiber, current};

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
    let deadline = deadline_after(timeout_ms);
    // A C caller that drives the job is not told about these fds, and resumes it when it chooses.
    let Some((driver, slot)) = fiber.driver() else { return wait(fiber, fds, deadline) };
    fiber.sleeper()?;
    let watched = driver.watch_for_job(slot, fds, deadline, Wake::All);
    let outcome = watched.and_then(|_| while_polling(fiber, fds, |fds| wait(fiber, fds, deadline)));
    driver.unwatch_for_job(slot);
    outcome
}

/// See `Internal::wait_for_fds`.
pub(crate) fn wait_for_fds(fds: &mut [PollFd], timeout_ms: i32, wake: Wake) -> io::Result<usize> {
    let paused = current::with(|fiber| {
        let (driver, slot) = fiber.driver().filter(|_| current::can_pause())?;
        let outcome = wait_in_driver(fiber, (driver, slot), fds, deadline_after(timeout_ms), wake);
        driver.unwatch_for_job(slot);
        Some(outcome)
    });
    paused.flatten().unwrap_or_else(|| poll(fds, timeout_ms))
}

fn wait_in_driver(
    fiber: &Fiber,
    (driver, slot): (&Driver, u32),
    fds: &mut [PollFd],
    deadline: Option<Instant>,
    wake: Wake,
) -> io::Result<usize> {
    if fiber.cancelled.get() && !fiber.pause() {
        return Err(sys::cancelled());
    }
    fiber.sleeper()?;
    fds.iter_mut().for_each(|entry| entry.revents = 0);
    let watched = driver.watch_for_job(slot, fds, deadline, wake);
    // The poller never reports an fd that is closed, or one that is always ready.
    if wake != Wake::Never && !matches!(watched, Ok(true)) && sys::poll_now(fds)? > 0 {
        return Ok(count_ready(fds));
    }
    watched?;
    while_polling(fiber, fds, |fds| {
        while fiber.pause() {
            let ready = match &mut *fds {
                _ if wake == Wake::Never => 0,
                [only] if driver.take_readable(slot) => {
                    only.revents = sys::READABLE;
                    1
                }
                fds => sys::poll_now(fds)?,
            };
            let is_over = ready > 0
                || fiber.link.known_sleeper().is_some_and(|it| it.take_interruption())
                || deadline.is_some_and(|deadline| Instant::now() >= deadline)
                || driver.renew_for_job(slot).is_some();
            if is_over {
                for entry in fds.iter_mut().filter(|entry| ready == 0 || entry.revents != 0) {
                    if driver.has_lost(slot, entry.fd) {
                        entry.revents = sys::CLOSED;
                    }
                }
                return Ok(count_ready(fds));
            }
        }
        Err(sys::cancelled())
    })
}

fn count_ready(fds: &[PollFd]) -> usize {
    fds.iter().filter(|entry| entry.revents != 0).count()
}

fn deadline_after(timeout_ms: i32) -> Option<Instant> {
    u64::try_from(timeout_ms).ok().map(|it| Instant::now() + Duration::from_millis(it))
}

fn while_polling<T>(fiber: &Fiber, fds: &mut [PollFd], wait: impl FnOnce(&mut [PollFd]) -> T) -> T {
    fiber.link.activity.note_poll(fds);
    fiber.link.begin_operation(Operation::Poll);
    let outcome = wait(fds);
    fiber.link.end_operation(None);
    outcome
}

fn wait(fiber: &Fiber, fds: &mut [PollFd], deadline: Option<Instant>) -> io::Result<usize> {
    while fiber.pause() {
        if let Some(outcome) = look(fiber, fds) {
            return outcome;
        }
        if let Some(lost) = fiber.driver().and_then(|(driver, slot)| driver.renew_for_job(slot)) {
            let entries = fds.iter_mut().filter(|entry| entry.fd == lost);
            return Ok(entries.map(|entry| entry.revents = sys::CLOSED).count());
        }
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Ok(0);
        }
    }
    Err(sys::cancelled())
}

/// The call's outcome, or `None` if it must keep waiting.
fn look(fiber: &Fiber, fds: &mut [PollFd]) -> Option<io::Result<usize>> {
    match sys::poll_now(fds) {
        Ok(0) => {
            let is_interrupted = fiber.link.known_sleeper()?.take_interruption();
            is_interrupted.then(|| Err(sys::interrupted()))
        }
        outcome => Some(outcome),
    }
}
