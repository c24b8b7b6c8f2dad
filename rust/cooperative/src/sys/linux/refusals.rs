//! Counts an aborted call's failed operations, to detect a library that only retries.
//!
//! Such a library never returns, but must not spin. `EINTR` stops after 100 times. After 100 other
//! failures, sleeps run in full and each failure takes 16 ms.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

/// An aborted call gets this many immediate `EINTR`s, and as many other immediate failures.
const MAX_REFUSALS: u32 = 100;
/// An aborted call may read or write one fd this many times in a row, if no wait is needed.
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
    /// Counts a failure with this `errno`, and returns whether it may still be immediate. `EINTR`
    /// is counted separately, so that a library that retries it still sees a broken connection
    /// later.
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

    /// Counts a use of an fd, and returns whether the call seems to be using it endlessly.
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
