//! Spins briefly before a sleep, if recent spins succeeded. It never spins on a single core.

use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

/// About what it costs to put a thread to sleep and wake it, twice.
const LIMIT: Duration = Duration::from_micros(60);
/// After repeated failures, only one wait in this many spins, which costs under a microsecond a
/// wait.
const MOST_SKIPPED: u16 = 255;

pub(crate) static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));

/// One waiter's history of failed spins.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spin {
    /// How many waits the next failure will skip, and how many are still to be skipped.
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

    /// Polls `has_come` until it is true. Returns false if the time limit passes first.
    pub(crate) fn until(&mut self, mut has_come: impl FnMut() -> bool) -> bool {
        let end = Instant::now() + LIMIT;
        loop {
            // A bare spin would keep the other side off a core that the two share.
            thread::yield_now();
            // Check the time first: after a long yield, a success does not show that spinning
            // helped.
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
