//! The sets of a `select`.

use std::ffi::{c_int, c_short};

use libc::{POLLIN, POLLOUT, POLLPRI, fd_set, pollfd};

use super::errno::Result;
use super::polling::{ask_until, refusal, report_broken};
use super::runner::Runner;
use super::wait::Deadline;

/// The three sets, each with a copy of its original bits. A null set has no words.
pub(super) struct Sets([(*mut u64, Vec<u64>); 3]);

impl Sets {
    const EVENTS: [c_short; 3] = [POLLIN, POLLOUT, POLLPRI];

    /// # Safety
    /// As for `select`, for as long as the result lives.
    pub(super) unsafe fn copy(count: c_int, sets: [*mut fd_set; 3]) -> Option<Self> {
        let mut count = usize::try_from(count).ok()?;
        if count > libc::FD_SETSIZE {
            // Some libraries pass the fd limit with sets of the usual size, because Linux reads
            // only as far as its fd table.
            count = count.min(fd_table_size().unwrap_or(libc::FD_SETSIZE));
        }
        Some(Self(sets.map(|set| {
            let (set, len) =
                (set.cast::<u64>(), if set.is_null() { 0 } else { count.div_ceil(64) });
            // SAFETY: the system would read the same words.
            let mut words: Vec<_> = (0..len).map(|index| unsafe { *set.add(index) }).collect();
            if let Some(last) = words.last_mut() {
                *last &= u64::MAX >> (len * 64 - count);
            }
            (set, words)
        })))
    }

    pub(super) fn select(
        &self,
        runner: Runner,
        deadline: Deadline,
        ask: impl Fn() -> c_int,
    ) -> Result<usize> {
        let mut fds = self.entries();
        let ask = || {
            self.write(|asked| asked);
            ask()
        };
        let refusal = |fds: &[pollfd]| refusal(runner, fds);
        let error = match ask_until(runner, &mut fds, deadline, ask, refusal) {
            Err(error) => error,
            ready => return ready,
        };
        self.write(|asked| asked);
        report_broken(runner, &mut fds, error)?;
        self.write(|_| 0);
        let mut ready = 0;
        for entry in &fds {
            for ((set, _), event) in self.0.iter().zip(Self::EVENTS) {
                if entry.revents & event != 0 {
                    // SAFETY: the fd was in this set, or it would not have this event.
                    unsafe { *set.add(entry.fd as usize / 64) |= 1 << (entry.fd % 64) };
                    ready += 1;
                }
            }
        }
        Ok(ready)
    }

    fn entries(&self) -> Vec<pollfd> {
        let longest = self.0.iter().map(|(_, words)| words.len()).max().unwrap_or(0);
        let entry = |fd: usize| {
            let has = |words: &[u64]| words.get(fd / 64).is_some_and(|it| it >> (fd % 64) & 1 != 0);
            let asked = self.0.iter().zip(Self::EVENTS).filter(|((_, words), _)| has(words));
            let events = asked.fold(0, |events, (_, event)| events | event);
            (events != 0).then_some(pollfd { fd: fd as c_int, events, revents: 0 })
        };
        (0..longest * 64).filter_map(entry).collect()
    }

    fn write(&self, word: impl Fn(u64) -> u64) {
        for (set, words) in &self.0 {
            for (index, &asked) in words.iter().enumerate() {
                // SAFETY: the set has this word, which was read from it.
                unsafe { *set.add(index) = word(asked) };
            }
        }
    }
}

/// How many fds the process has room for at present.
fn fd_table_size() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix("FDSize:"))?.trim().parse().ok()
}
