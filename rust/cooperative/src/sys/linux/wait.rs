//! Where a cooperative call pauses, and what an abort does to that.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fermata_extension::sys::api;
use fermata_extension::{Waker, pause};
use libc::{ECANCELED, EINTR, clockid_t, pollfd, timespec};

use super::errno::{self, Result};
use super::scope::Scope;
use crate::abandon;

/// An aborted call's waits fail at once this many times. A library that asks for more is retrying,
/// and would spin: from then on its sleeps are whole, and its other waits last a [`GLANCE`].
const PATIENCE: u32 = 100;
/// How long to wait between looks at something that will not say when it has changed.
const GLANCE: Duration = Duration::from_millis(16);
/// Calls that never have to wait let the event loop run after this many chances to. It is prime, so
/// that a loop does not meet it at the same step each time, which may be one that cannot pause.
const STEPS_PER_TURN: u32 = 61;

thread_local! {
    /// The chances since the last pause. They are the thread's, as each call of a loop may have few.
    static STEPS: Cell<u32> = const { Cell::new(0) };
}

/// When to stop waiting.
#[derive(Clone, Copy)]
pub(super) struct Deadline(Option<Instant>);

impl Deadline {
    pub(super) const NEVER: Self = Self(None);

    pub(super) fn after(duration: Duration) -> Self {
        Self(Instant::now().checked_add(duration))
    }

    /// Never, if the number is negative.
    pub(super) fn after_ms(milliseconds: c_int) -> Self {
        u64::try_from(milliseconds).map_or(Self::NEVER, |it| Self::after(Duration::from_millis(it)))
    }

    /// When a clock will show this time, if nobody sets it. `None` if either is invalid.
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

    fn within(self, limit: Duration) -> Self {
        if self.left().is_some_and(|left| left <= limit) { self } else { Self::after(limit) }
    }

    fn as_timeout(self) -> c_int {
        let milliseconds = self.left().map(|left| left.as_nanos().div_ceil(1_000_000));
        milliseconds.map_or(-1, |it| it.try_into().unwrap_or(c_int::MAX))
    }
}

/// `None` for a time that the system would refuse.
pub(super) fn duration(time: &timespec) -> Option<Duration> {
    let nanoseconds = u32::try_from(time.tv_nsec).ok().filter(|&it| it < 1_000_000_000)?;
    Some(Duration::new(time.tv_sec.try_into().ok()?, nanoseconds))
}

/// Spaces out the tries at something that cannot be waited for.
#[derive(Default)]
pub(super) struct Backoff(Duration);

impl Backoff {
    /// When to try next.
    pub(super) fn next(&mut self, deadline: Deadline) -> Deadline {
        self.0 = (self.0 * 2).clamp(Duration::from_millis(1), GLANCE);
        deadline.within(self.0)
    }
}

/// Waits for fds again and again, for a caller that may find nothing to do when they are ready.
#[derive(Default)]
pub(super) struct Retries {
    count: u32,
    backoff: Backoff,
}

impl Retries {
    /// Whether the fds have twice been ready to no purpose, as they may be for good.
    pub(super) fn are_futile(&self) -> bool {
        self.count >= 2
    }

    /// As [`Scope::wait`]. False if the time is up.
    pub(super) fn wait(
        &mut self,
        scope: &Scope,
        fds: &mut [pollfd],
        end: Deadline,
    ) -> Result<bool> {
        if self.count > 0 && end.has_passed() {
            return Ok(false);
        }
        if self.are_futile() {
            scope.wait(&mut [], self.backoff.next(end))?;
        }
        self.count = self.count.saturating_add(1);
        Ok(scope.wait(fds, end)? > 0)
    }
}

impl Scope {
    /// `poll` that pauses, and that fails with `ECANCELED` if the call is aborted.
    pub(super) fn wait(&self, fds: &mut [pollfd], deadline: Deadline) -> Result<usize> {
        while !self.is_aborted.get() {
            let end = if self.call.abort.is_some() { self.until_woken(deadline) } else { deadline };
            match self.poll(fds, end)? {
                0 if !deadline.has_passed() => {}
                ready => return Ok(ready),
            }
        }
        if self.refuses() {
            return Err(ECANCELED);
        }
        match self.wait_regardless(fds, deadline.within(GLANCE))? {
            0 if !deadline.has_passed() => Err(ECANCELED),
            ready => Ok(ready),
        }
    }

    /// As [`wait`](Self::wait), for what has no way to fail that a library would heed.
    pub(super) fn wait_regardless(&self, fds: &mut [pollfd], deadline: Deadline) -> Result<usize> {
        loop {
            match self.poll(fds, deadline)? {
                0 if !deadline.has_passed() => {}
                ready => return Ok(ready),
            }
        }
    }

    pub(super) fn sleep(&self, deadline: Deadline) -> Result<()> {
        match self.wait(&mut [], deadline) {
            Err(ECANCELED) if self.refusals.get() > PATIENCE => {
                self.wait_regardless(&mut [], deadline).map(drop)
            }
            outcome => outcome.map(drop),
        }
    }

    /// Whether to fail at once for an abort, which this counts.
    pub(super) fn refuses(&self) -> bool {
        self.is_aborted.get() && {
            self.refusals.set(self.refusals.get().saturating_add(1));
            self.refusals.get() <= PATIENCE
        }
    }

    /// Counts a call that could block, and says whether it is time to [give way](Self::give_way).
    pub(super) fn is_turn_over(&self) -> bool {
        STEPS.set(STEPS.get().wrapping_add(1));
        STEPS.get().is_multiple_of(STEPS_PER_TURN)
    }

    /// Pauses, and has the job resumed as soon as others have had a turn.
    pub(super) fn give_way(&self) {
        self.waker().inspect(|waker| waker.wake());
        self.around_pause(|| pause().unwrap_or_else(|_| abandon()));
    }

    /// Runs something that pauses the job.
    pub(super) fn around_pause<T>(&self, action: impl FnOnce() -> T) -> T {
        let (mut action, mut result) = (Some(action), None);
        (self.call.around_pause)(&mut || result = action.take().map(|action| action()));
        STEPS.set(0);
        result.expect("around_pause runs its argument once")
    }

    pub(super) fn waker(&self) -> Option<&Arc<Waker>> {
        self.waker.get_or_init(|| Waker::current().map(Arc::new)).as_ref()
    }

    /// The end of a wait that a wake-up should cut short: soon, if there can be none.
    pub(super) fn until_woken(&self, deadline: Deadline) -> Deadline {
        if self.waker().is_some() { deadline } else { deadline.within(GLANCE) }
    }

    /// One pause at most. It gives 0 for a wake-up too.
    pub(super) fn poll(&self, fds: &mut [pollfd], deadline: Deadline) -> Result<usize> {
        let (start, count, timeout) = (fds.as_mut_ptr().cast(), fds.len(), deadline.as_timeout());
        // SAFETY: the pointer and count are a slice's, and the table's entries are the system's.
        match self.around_pause(|| errno::check(unsafe { (api().poll)(start, count, timeout) })) {
            Err(EINTR) => Ok(0),
            Err(ECANCELED) => abandon(),
            outcome => outcome,
        }
    }
}
