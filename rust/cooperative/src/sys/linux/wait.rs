//! Where a cooperative call pauses, and until when.

use std::ffi::c_int;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fermata_extension::{Waker, pause};
use fermata_internal::{Wake, internal};
use libc::{ECANCELED, EINTR, clockid_t, pollfd, timespec};

use super::errno::{self, Result};
use super::give_up::abandon;
use super::scope::Scope;

/// The polling interval for a state that gives no notification when it changes.
pub(super) const RECHECK: Duration = Duration::from_millis(16);

/// How often a cancelled job checks what it must still wait for.
const LINGER: Duration = Duration::from_millis(4);

/// When to stop waiting.
#[derive(Clone, Copy)]
pub(super) struct Deadline(Option<Instant>);

impl Deadline {
    pub(super) const NEVER: Self = Self(None);

    pub(super) fn now() -> Self {
        Self(Some(Instant::now()))
    }

    pub(super) fn after(duration: Duration) -> Self {
        Self(Instant::now().checked_add(duration))
    }

    /// The deadline at which `clock` reaches `time`, unless it is reset. `None` if either is
    /// invalid.
    pub(super) fn at(clock: clockid_t, time: &timespec) -> Option<Self> {
        let mut now = timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the time is writable.
        errno::check(unsafe { libc::clock_gettime(clock, &mut now) }).ok()?;
        Some(Self::after(duration(time)?.saturating_sub(duration(&now)?)))
    }

    /// `None` if it is never.
    pub(super) fn left(self) -> Option<Duration> {
        self.0.map(|end| end.saturating_duration_since(Instant::now()))
    }

    pub(super) fn has_passed(self) -> bool {
        self.left() == Some(Duration::ZERO)
    }

    pub(super) fn within(self, limit: Duration) -> Self {
        if self.left().is_some_and(|left| left <= limit) { self } else { Self::after(limit) }
    }

    pub(super) fn as_timeout(self) -> c_int {
        let milliseconds = self.left().map(|left| left.as_nanos().div_ceil(1_000_000));
        milliseconds.map_or(-1, |it| it.try_into().unwrap_or(c_int::MAX))
    }
}

/// `None` for a time that the system would refuse.
pub(super) fn duration(time: &timespec) -> Option<Duration> {
    let nanoseconds = u32::try_from(time.tv_nsec).ok().filter(|&it| it < 1_000_000_000)?;
    Some(Duration::new(time.tv_sec.try_into().ok()?, nanoseconds))
}

/// Exponential backoff, for retrying something that cannot be waited for.
#[derive(Default)]
pub(super) struct Backoff(Duration);

impl Backoff {
    /// When to try next.
    pub(super) fn next(&mut self, deadline: Deadline) -> Deadline {
        self.0 = (self.0 * 2).clamp(Duration::from_millis(1), RECHECK);
        deadline.within(self.0)
    }
}

impl Scope {
    /// Whether a call that has not had to wait should [yield](Self::yield_to_loop).
    pub(super) fn is_slice_over(&self) -> bool {
        (internal().is_slice_over)()
    }

    /// Yields: pauses, and resumes as soon as other jobs have run.
    pub(super) fn yield_to_loop(&self) {
        if self.is_cancelled() {
            return self.around_pause(|| (internal().linger)(0));
        }
        self.waker().inspect(|waker| waker.wake());
        self.around_pause(pause).unwrap_or_else(|_| self.heed_cancellation());
    }

    /// Runs something that pauses the job.
    pub(super) fn around_pause<T>(&self, action: impl FnOnce() -> T) -> T {
        let (mut action, mut result) = (Some(action), None);
        self.openssl.set_aside(|| {
            (self.call.around_pause)(&mut || result = action.take().map(|action| action()));
        });
        result.expect("around_pause runs its argument once")
    }

    pub(super) fn waker(&self) -> Option<Arc<Waker>> {
        let waker = self.waker.take().or_else(|| Waker::current().map(Arc::new));
        self.waker.replace(waker.clone());
        waker
    }

    /// Handles a cancellation. A job library's body is aborted, so that it cleans up. Any other
    /// call is abandoned, because its memory may be gone.
    pub(super) fn heed_cancellation(&self) {
        if !self.call.is_job_body() {
            abandon();
        }
        self.is_aborted.set(true);
        self.on_abort.take().into_iter().for_each(|end_wait| end_wait());
    }

    fn is_cancelled(&self) -> bool {
        self.is_aborted.get() && self.call.is_job_body()
    }

    /// The deadline for a wait that a wake-up should end. It is shortened if the job has no waker.
    pub(super) fn until_woken(&self, deadline: Deadline) -> Deadline {
        if self.waker().is_some() { deadline } else { deadline.within(RECHECK) }
    }

    /// See `Internal::wait_for_fds`.
    pub(super) fn wait_for_fds(
        &self,
        fds: &mut [pollfd],
        end: Deadline,
        wake: Wake,
    ) -> Result<usize> {
        let (start, count, timeout) = (fds.as_mut_ptr().cast(), fds.len(), end.as_timeout());
        if self.is_cancelled() {
            // The driver no longer watches fds for it.
            self.around_pause(|| (internal().linger)(end.within(LINGER).as_timeout() as u32));
            let count = if wake == Wake::Never { 0 } else { count };
            // SAFETY: the pointer is a slice's, and the count no more than its length.
            return errno::check(unsafe { libc::poll(fds.as_mut_ptr(), count as _, 0) }).or(Ok(0));
        }
        // SAFETY: the pointer and count are a slice's, and the core's entries are the system's.
        let wait =
            || errno::check(unsafe { (internal().wait_for_fds)(start, count, timeout, wake) });
        match self.around_pause(wait) {
            Err(EINTR) => Ok(0),
            Err(ECANCELED) => {
                self.heed_cancellation();
                Ok(0)
            }
            outcome => outcome,
        }
    }
}
