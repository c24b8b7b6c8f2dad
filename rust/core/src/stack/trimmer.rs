//! Gives back the pages of a rare deep call, so that a pool of large stacks stays small.
//!
//! A system call after each job would double the cost of a short one. Instead a little of the
//! stack is read, just past the part that is kept. It is zero unless a job has been there, and
//! reading it commits no memory. Windows knows how deep a stack has been, and tells only the code
//! that runs on it.

use std::cell::Cell;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::{DEFAULT_STACK_SIZE, Stack};
use crate::sys::memory;

/// How much of a stack is never given back.
const KEPT: usize = DEFAULT_STACK_SIZE;
#[cfg(unix)]
const SAMPLE_SIZE: usize = 1280;
/// A large frame can step over the sample, so the first job and every this many are always trimmed.
#[cfg(unix)]
const UNSEEN_EVERY: u32 = 256;
/// Jobs that go deep more often than this keep their pages, rather than fault them in each time.
const RARE: Duration = Duration::from_millis(100);

pub(crate) struct Trimmer {
    /// Empty for a small stack, and for a custom one, whose memory is not Fermata's to drop.
    deep_part: Range<usize>,
    #[cfg(unix)]
    jobs: Cell<u32>,
    last_trimmed: Cell<Option<Instant>>,
}

impl Trimmer {
    pub(crate) fn new(stack: &Stack) -> Self {
        let Range { start, end } = stack.range();
        let is_trimmed = stack.is_guarded() && end - start > KEPT;
        let deep_part = if is_trimmed { start..end - KEPT } else { 0..0 };
        Self {
            deep_part,
            #[cfg(unix)]
            jobs: Cell::new(0),
            last_trimmed: Cell::new(None),
        }
    }

    /// # Safety
    /// It must be called on the stack, from near its base.
    #[inline(always)]
    pub(crate) unsafe fn body_returned(&self) {
        #[cfg(windows)]
        if memory::committed_limit() < self.deep_part.end && self.is_rare() {
            // SAFETY: the stack is committed beyond the part that is kept, and uses little of that.
            unsafe { memory::shrink_running_stack(self.deep_part.end) };
        }
    }

    /// # Safety
    /// The stack must be alive, with nothing in use beyond the part that is kept.
    #[inline(always)]
    pub(crate) unsafe fn job_ended(&self) {
        #[cfg(unix)]
        if self.deep_part.end != 0 {
            // SAFETY: this function's safety contract includes the callee's.
            unsafe { self.trim_if_due() };
        }
    }

    #[cfg(unix)]
    #[inline(never)]
    unsafe fn trim_if_due(&self) {
        let jobs = self.jobs.replace(self.jobs.get().wrapping_add(1));
        let sample = (self.deep_part.end - SAMPLE_SIZE) as *const [u8; SAMPLE_SIZE];
        // SAFETY: the deep part is whole pages that nothing uses, and the sample is within the
        // last.
        unsafe {
            let has_been_deep = || *sample != [0; SAMPLE_SIZE];
            if jobs.is_multiple_of(UNSEEN_EVERY) || has_been_deep() && self.is_rare() {
                memory::decommit(self.deep_part.clone());
            }
        }
    }

    #[cold]
    fn is_rare(&self) -> bool {
        let now = Instant::now();
        let is_rare = self.last_trimmed.get().is_none_or(|last| now - last >= RARE);
        if is_rare {
            self.last_trimmed.set(Some(now));
        }
        is_rare
    }
}
