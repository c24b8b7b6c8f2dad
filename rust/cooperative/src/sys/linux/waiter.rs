//! One call's use of an fd: whether it would block, for how long, and the wait itself.

use std::borrow::Cow;
use std::ffi::{c_int, c_short};
use std::time::{Duration, Instant};

use fermata_internal::Wake;
use libc::{EAGAIN, EBADF, ECANCELED, ECONNABORTED, ECONNRESET, EINTR, POLLERR, POLLNVAL};
use libc::{iovec, pollfd};

use super::buffers::{skip, total};
use super::descriptor::{Direction, Fd};
use super::errno::Result;
use super::runner::{Retries, Runner};
use super::wait::{Deadline, RECHECK};
use super::{breakage, history};
use crate::Abort;

/// How long a read of a socket that usually blocks waits before checking its flags and timeout. If
/// the socket has become non-blocking, its `EAGAIN` is late by this much.
const UNASKED: Duration = Duration::from_millis(20);

/// Performs one call's waits, and queries the fd only when necessary.
pub(super) struct Waiter<'a> {
    runner: Runner<'a>,
    fd: Fd,
    direction: Direction,
    is_socket: bool,
    wake: Wake,
    is_blocking: Option<bool>,
    /// When it first had to wait.
    start: Option<Instant>,
    deadline: Option<Deadline>,
    pub(super) retries: Retries,
}

/// The outcome of an attempt that did not fail.
pub(super) enum Step {
    /// It moved this many bytes, and the call goes on if there are more.
    Some(usize),
    /// It moved this many bytes, and the call ends.
    Last(usize),
    /// The attempt did its own waiting, and should be repeated.
    Again,
}

impl<'a> Waiter<'a> {
    pub(super) fn for_socket(runner: Runner<'a>, fd: Fd, direction: Direction) -> Self {
        let wake = if direction == Direction::In { Wake::First } else { Wake::All };
        let (is_blocking, start, deadline, retries) = Default::default();
        Self { runner, fd, direction, is_socket: true, wake, is_blocking, start, deadline, retries }
    }

    /// For any other fd, which must block.
    pub(super) fn for_file(runner: Runner<'a>, fd: Fd, direction: Direction) -> Self {
        let (is_blocking, deadline) = (Some(true), Some(Deadline::NEVER));
        Self { is_socket: false, is_blocking, deadline, ..Self::for_socket(runner, fd, direction) }
    }

    /// For a call that has the flags of `recv` or `send`.
    pub(super) fn with_flags(self, flags: c_int) -> Self {
        let is_blocking = (flags & libc::MSG_DONTWAIT != 0).then_some(false);
        let wake = if flags & libc::MSG_PEEK != 0 { Wake::All } else { self.wake };
        Self { is_blocking, wake, ..self }
    }

    /// For a time limit of some other kind than a socket's.
    pub(super) fn set_deadline(&mut self, deadline: Deadline) {
        self.deadline = Some(deadline);
    }

    pub(super) fn is_blocking(&mut self) -> bool {
        *self.is_blocking.get_or_insert_with(|| self.fd.is_blocking())
    }

    /// Must precede the first attempt, so that an fd that is always ready neither starves the event
    /// loop nor ignores an abort. An aborted call may still write, to close its session cleanly.
    pub(super) fn begin(&mut self) -> Result<()> {
        let (runner, is_reading) = (self.runner, self.direction == Direction::In);
        let written = history::replace_written((!is_reading).then_some(self.fd));
        if written == Some(self.fd) && self.may_wait_unasked() {
            // The reply to a request is unlikely to be here yet.
            self.wait_unasked()?;
        } else if (is_reading || written.is_some())
            && runner.is_slice_over()
            && self.is_blocking()
            && runner.yield_to_loop(&mut self.entry()) > 0
        {
            return Err(EBADF);
        }
        let Some(abort) = runner.abort() else { return Ok(()) };
        let is_refused = is_reading && (self.is_socket || abort == Abort::Force);
        if is_refused || runner.refusals().is_streaming(self.fd.0) { self.refuse() } else { Ok(()) }
    }

    /// Waits until the fd is ready, and gives its events. Fails with `EAGAIN` where the plain call
    /// would: if it does not block, or when its time is up.
    pub(super) fn wait(&mut self) -> Result<c_short> {
        if self.may_wait_unasked()
            && let Some(events) = self.wait_unasked()?
        {
            return Ok(events);
        }
        let deadline = self.deadline();
        if !self.is_blocking() {
            return self.refuse().and(Err(EAGAIN));
        }
        let (runner, fd, mut fds) = (self.runner, self.fd, self.entry());
        let refusal = |_: &[pollfd]| refusal(runner, fd, true);
        match self.retries.wait(runner, &mut fds, (deadline, self.wake), refusal)? {
            true => events_of(fds),
            false => Err(EAGAIN),
        }
    }

    /// Waits briefly, for a state that `poll` does not report.
    pub(super) fn wait_briefly(&mut self) -> Result<()> {
        let (mut fds, end) = (self.entry(), Deadline::after(RECHECK));
        self.runner.wait(&mut fds, end, Wake::Never, |_| refusal(self.runner, self.fd, true))?;
        events_of(fds).map(drop)
    }

    /// Tries until the outcome is anything but `EAGAIN`.
    pub(super) fn retry<T>(&mut self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            match attempt() {
                Err(EAGAIN) => self.wait()?,
                outcome => return outcome,
            };
        }
    }

    /// Tries and waits in turn. `attempt` gets what is left of the buffers, and how many bytes are
    /// done. As in the kernel, a call that has moved some bytes reports those and not its failure.
    pub(super) fn transfer(
        &mut self,
        buffers: &[iovec],
        mut attempt: impl FnMut(&mut Self, &[iovec], usize) -> Result<Step>,
    ) -> Result<usize> {
        self.begin()?;
        let (mut rest, mut done, mut is_last_try) = (Cow::Borrowed(buffers), 0, false);
        let error = loop {
            match attempt(self, &rest, done) {
                Ok(Step::Some(count)) if count > 0 && count < total(&rest) => {
                    done += count;
                    skip(rest.to_mut(), count);
                    (self.retries, is_last_try) = (Retries::default(), false);
                    if self.has_limit_per_wait() {
                        (self.start, self.deadline) = (None, None);
                    }
                    if !self.is_socket && !self.runner.is_slice_over() {
                        continue;
                    }
                }
                Ok(Step::Some(count) | Step::Last(count)) => return Ok(done + count),
                Ok(Step::Again) => continue,
                Err(EAGAIN) if !is_last_try => {}
                Err(error) => break error,
            }
            match self.wait() {
                // Another try would take the socket's error, which is the next call's to report.
                Ok(events) if done > 0 && events & POLLERR != 0 => return Ok(done),
                Ok(_) => {}
                // At the timeout, the kernel uses any free space, even too little for a wake-up.
                Err(EAGAIN) if self.has_limit_per_wait() => is_last_try = true,
                Err(error) => break error,
            }
        };
        if done > 0 { Ok(done) } else { Err(error) }
    }

    /// On a Unix socket, `SO_SNDTIMEO` limits each wait. On other sockets it limits the whole call.
    fn has_limit_per_wait(&self) -> bool {
        self.direction == Direction::Out
            && self.deadline.is_some_and(|deadline| deadline.left().is_some())
            && self.fd.option(libc::SO_DOMAIN) == Ok(libc::AF_UNIX)
    }

    fn may_wait_unasked(&self) -> bool {
        self.has_history()
            && (self.is_blocking, self.start) == (None, None)
            && self.runner.abort().is_none()
            && history::is_likely_to_block(self.fd)
    }

    /// `None` if the fd is not ready yet.
    fn wait_unasked(&mut self) -> Result<Option<c_short>> {
        self.start = Some(Instant::now());
        let mut fds = self.entry();
        self.runner.wait_once(&mut fds, Deadline::after(UNASKED), self.wake)?;
        events_of(fds).map(|events| (events != 0).then_some(events))
    }

    fn has_history(&self) -> bool {
        self.is_socket && self.direction == Direction::In && self.runner.scope().is_some()
    }

    fn deadline(&mut self) -> Deadline {
        if let Some(deadline) = self.deadline {
            return deadline;
        }
        let is_up_to_fd = self.is_blocking != Some(false);
        let limit = self.is_blocking().then(|| self.fd.timeout(self.direction)).flatten();
        if self.has_history() && is_up_to_fd {
            let does_block = self.is_blocking() && limit.is_none_or(|limit| limit >= UNASKED);
            history::note_blocking(self.fd, does_block);
        }
        let waited = self.start.get_or_insert_with(Instant::now).elapsed();
        let left = limit.map(|limit| limit.saturating_sub(waited));
        *self.deadline.insert(left.map_or(Deadline::NEVER, Deadline::after))
    }

    /// Fails if the call is aborted. A non-blocking socket also appears disconnected, so that the
    /// library does not reuse it while an answer is still pending.
    fn refuse(&mut self) -> Result<()> {
        let Some(abort) = self.runner.abort() else { return Ok(()) };
        let is_blocking = self.is_blocking();
        let error = match abort {
            Abort::Interrupt => refusal(self.runner, self.fd, is_blocking),
            Abort::Force if is_blocking => ECANCELED,
            Abort::Force => ECONNABORTED,
        };
        let is_refused = (is_blocking || error != EINTR) && self.runner.refusals().admit(error);
        if is_refused { Err(error) } else { Ok(()) }
    }

    fn entry(&self) -> [pollfd; 1] {
        [pollfd { fd: self.fd.0, events: self.direction.event(), revents: 0 }]
    }
}

/// A connection breaks at once: after `EINTR`, a library might keep it for its next request.
fn refusal(runner: Runner, fd: Fd, is_blocking: bool) -> c_int {
    match breakage::error_of(fd, is_blocking) {
        Some(error) if error == ECONNRESET || !is_blocking => error,
        Some(error) => runner.interrupt_or(error),
        None => EINTR,
    }
}

fn events_of([entry]: [pollfd; 1]) -> Result<c_short> {
    if entry.revents & POLLNVAL != 0 { Err(EBADF) } else { Ok(entry.revents) }
}
