//! Waiting awake for a moment, where that has lately been quicker than going to sleep.

use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

/// About what it costs to put a thread to sleep and wake it, twice.
const LIMIT: Duration = Duration::from_micros(60);
/// Spins that keep failing come this many waits apart, and so cost under a microsecond a wait.
const MOST_SKIPPED: u16 = 255;

pub(crate) static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));

/// What one waiter has learned of how soon its answers come.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spin {
    /// How many waits the last failure put off the next spin by, and how many of those are left.
    skipped: u16,
    to_skip: u16,
}

impl Spin {
    /// Counts a wait, and says whether to begin it with [`until`](Self::until).
    pub(crate) fn is_promising(&mut self) -> bool {
        let is_due = self.to_skip == 0;
        self.to_skip = self.to_skip.saturating_sub(1);
        is_due && *CORES > 1
    }

    /// Asks `has_come` again and again. False if it has not by the limit.
    pub(crate) fn until(&mut self, mut has_come: impl FnMut() -> bool) -> bool {
        let end = Instant::now() + LIMIT;
        loop {
            // A bare spin would keep the other side off a core that the two share.
            thread::yield_now();
            // Time first: after a yield to some other program, an answer says nothing of its speed.
            if Instant::now() > end {
                self.to_skip = self.skipped;
                self.skipped = (2 * self.skipped + 1).min(MOST_SKIPPED);
                return false;
            }
            if has_come() {
                self.skipped = 0;
                return true;
            }
        }
    }
}
