//! Measures how much of a stall the job itself causes.
//!
//! Only the time that the job computes or sleeps counts, not the time that its thread is stopped or
//! waiting for a processor.

use std::time::{Duration, Instant};

use crate::sys::{OsThread, RunState, Usage};

#[derive(Clone)]
pub(crate) struct Stall {
    computed: Duration,
    blocked: Duration,
    last: Usage,
    last_at: Instant,
}

impl Stall {
    pub(crate) fn begin(thread: &OsThread) -> Self {
        let (computed, blocked) = (Duration::ZERO, Duration::ZERO);
        Self { computed, blocked, last: thread.usage(), last_at: Instant::now() }
    }

    /// Adds the time since the last call, which should be about `period`. Returns the total.
    pub(crate) fn update(&mut self, thread: &OsThread, period: Duration) -> Duration {
        // A monitor that comes very late may have been stopped, with all of its process.
        let elapsed = self.last_at.elapsed().min(2 * period);
        self.last_at = Instant::now();
        self.add(thread.usage(), elapsed);
        self.total()
    }

    fn add(&mut self, now: Usage, elapsed: Duration) {
        let computed = now.computed.saturating_sub(self.last.computed);
        let starved = now.starved.saturating_sub(self.last.starved);
        self.computed += computed;
        if now.state == RunState::Asleep || now.state == RunState::Unknown && computed.is_zero() {
            self.blocked += elapsed.saturating_sub(computed + starved);
        }
        self.last = now;
    }

    pub(crate) fn total(&self) -> Duration {
        self.computed + self.blocked
    }

    pub(crate) fn is_computing(&self) -> bool {
        self.computed > self.blocked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds computed and blocked, after 100 ms with this usage.
    fn charged(state: RunState, computed: u64, starved: u64) -> [u128; 2] {
        let mut stall = Stall { last: Usage::default(), ..Stall::begin(&OsThread::current()) };
        let [computed, starved] = [computed, starved].map(Duration::from_millis);
        stall.add(Usage { state, computed, starved }, Duration::from_millis(100));
        [stall.computed.as_millis(), stall.blocked.as_millis()]
    }

    #[test]
    fn only_computing_and_sleeping_count() {
        assert_eq!(charged(RunState::Other, 3, 0), [3, 0]);
        assert_eq!(charged(RunState::Asleep, 0, 0), [0, 100]);
        assert_eq!(charged(RunState::Asleep, 10, 85), [10, 5]);
        assert_eq!(charged(RunState::Unknown, 0, 0), [0, 100]);
        assert_eq!(charged(RunState::Unknown, 16, 0), [16, 0]);
    }
}
