//! Counts what an aborted call is refused, to tell when its library only tries again.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

/// An aborted call is interrupted at once this many times, and fails at once as many again. A
/// library that asks for more is retrying, and would spin.
const MAX_REFUSALS: u32 = 100;
/// It may read or write one fd this many times in a row, if that takes no wait.
const MAX_REPEATS: u32 = 100;

/// Only the call's own thread uses it.
#[derive(Default)]
pub(super) struct Refusals {
    interruptions: AtomicU32,
    failures: AtomicU32,
    last_fd: AtomicI32,
    repeats: AtomicU32,
}

impl Refusals {
    /// Counts a refusal with this `errno`, and says whether it may still come at once. `EINTR` is
    /// counted apart, so that a library that retries it still hears of a broken connection later.
    pub(super) fn admit(&self, error: c_int) -> bool {
        let count = if error == libc::EINTR { &self.interruptions } else { &self.failures };
        increment(count) <= MAX_REFUSALS
    }

    pub(super) fn has_interrupted(&self) -> bool {
        self.interruptions.load(Relaxed) > 0
    }

    pub(super) fn failures(&self) -> u32 {
        self.failures.load(Relaxed)
    }

    /// Whether failures no longer come at once.
    pub(super) fn is_retrying(&self) -> bool {
        self.failures() > MAX_REFUSALS
    }

    /// Counts a use of an fd, and says whether the call seems to go on with it for good.
    pub(super) fn is_streaming(&self, fd: c_int) -> bool {
        if self.last_fd.swap(fd, Relaxed) != fd {
            self.repeats.store(0, Relaxed);
        }
        increment(&self.repeats) > MAX_REPEATS
    }
}

fn increment(count: &AtomicU32) -> u32 {
    let next = count.load(Relaxed).saturating_add(1);
    count.store(next, Relaxed);
    next
}
