//! What another thread is doing, by `/proc`, which does not disturb it.

use std::ops::Range;
use std::time::Duration;
use std::{fs, thread};

use super::cpu_timer::{self, MAX_STACK_COPY};
use super::linux_calls::system_call;
use super::pages::PageReader;
use crate::sys::types::{Registers, RunState, Sample, Usage};

/// A thread that mostly sleeps may be awake just now.
const TRIES: usize = 20;

pub(crate) struct OsThread {
    id: libc::pid_t,
}

impl OsThread {
    pub(crate) fn current() -> Self {
        // SAFETY: it takes no argument and cannot fail.
        Self { id: unsafe { libc::syscall(libc::SYS_gettid) } as _ }
    }

    pub(crate) fn by_kernel_id(id: i32) -> Option<Self> {
        Some(Self { id })
    }

    /// The thread's CPU-time clock. `pthread_getcpuclockid` is unsafe for a thread that has ended.
    fn clock(&self) -> libc::clockid_t {
        !self.id << 3 | 6
    }

    pub(crate) fn id(&self) -> u64 {
        self.id as u64
    }

    pub(crate) fn usage(&self) -> Usage {
        // The state follows the thread's name, which may hold anything.
        let state = self.read("stat").and_then(|it| it.rsplit_once(") ")?.1.chars().next());
        let state = match state {
            Some('S' | 'D') => RunState::Asleep,
            Some(_) => RunState::Other,
            None => RunState::Unknown,
        };
        let starved = self.read("schedstat").and_then(|it| it.split(' ').nth(1)?.parse().ok());
        let starved = Duration::from_nanos(starved.unwrap_or(0));
        Usage { state, computed: self.computed().unwrap_or_default(), starved }
    }

    fn computed(&self) -> Option<Duration> {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the time is writable. The call fails for an ended thread.
        let is_read = unsafe { libc::clock_gettime(self.clock(), &mut time) } == 0;
        is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
    }

    /// Samples the thread. Only the part of its stack within `stack` is copied.
    pub(crate) fn sample(&self, stack: &Range<usize>, is_computing: bool) -> Option<Sample> {
        if is_computing {
            return cpu_timer::sample(self.id, self.clock(), &self.read("status")?, stack);
        }
        (0..TRIES).find_map(|_| {
            let sample = self.sample_asleep(stack);
            thread::sleep(Duration::from_millis(sample.is_none().into()));
            sample
        })
    }

    fn sample_asleep(&self, stack: &Range<usize>) -> Option<Sample> {
        // The call's number, its arguments unless it is -1, the stack pointer and the instruction.
        let line = self.read("syscall")?;
        let (number, rest) = line.split_once(' ')?;
        let parse = |word: &str| usize::from_str_radix(word.strip_prefix("0x")?, 16).ok();
        let words: Vec<usize> = rest.split_whitespace().map(parse).collect::<Option<_>>()?;
        let &[sp, pc] = words.last_chunk()?;
        let end = if stack.contains(&sp) { stack.end.min(sp + MAX_STACK_COPY) } else { sp };
        Some(Sample {
            registers: Registers { pc, sp, fp: None, lr: None },
            stack: PageReader::default().copy(sp..end),
            call: Some(system_call(number.parse().ok()?, &words)),
        })
    }

    fn read(&self, file: &str) -> Option<String> {
        let bytes = fs::read(format!("/proc/self/task/{}/{file}", self.id)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }
}
