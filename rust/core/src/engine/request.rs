//! One piece of work, shared by its job and the engine.

use std::ffi::c_void;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::WorkFn;
use crate::sync::{AtomicBool, Mutex};
use crate::wait::Sleeper;

pub(crate) struct Request {
    work: WorkFn,
    data: usize,
    /// `None` for a job with no wait context, whose caller polls it.
    sleeper: Option<Arc<Sleeper>>,
    phase: Mutex<Phase>,
    /// Whether it stands in the queue's line for room. Changed under the queue's lock.
    pub(super) in_line: AtomicBool,
}

enum Phase {
    Pending,
    Running,
    /// Running for a cancelled job, whose owner is to be told when it ends.
    Unwanted(Box<dyn FnOnce() + Send>),
    Done,
    Withdrawn,
}

impl Request {
    /// # Safety
    /// `work(data)` must be sound to call once, on any thread, until the request is done or
    /// withdrawn.
    pub(crate) unsafe fn new(
        work: WorkFn,
        data: *mut c_void,
        sleeper: Option<Arc<Sleeper>>,
    ) -> Arc<Self> {
        let (phase, in_line) = (Mutex::new(Phase::Pending), AtomicBool::new(false));
        Arc::new(Self { work, data: data as usize, sleeper, phase, in_line })
    }

    /// Does the work unless it was withdrawn, and tells whoever waits for it. Returns how long the
    /// work took.
    pub(crate) fn run(&self) -> Duration {
        match &mut *self.phase.lock() {
            phase @ Phase::Pending => *phase = Phase::Running,
            _ => return Duration::ZERO,
        }
        let start = Instant::now();
        // SAFETY: `new`'s caller vouched for it, and a running request cannot be withdrawn.
        unsafe { (self.work)(self.data as _) };
        let elapsed = start.elapsed();
        let phase = mem::replace(&mut *self.phase.lock(), Phase::Done);
        match phase {
            Phase::Unwanted(work_ended) => work_ended(),
            _ => self.wake(),
        }
        elapsed
    }

    /// Tells a job that found the queue full to try again.
    pub(super) fn offer_room(&self) {
        if matches!(*self.phase.lock(), Phase::Pending) {
            self.wake();
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        matches!(*self.phase.lock(), Phase::Done)
    }

    /// True if the work has ended or will now never start. If not, `work_ended` will be called.
    pub(crate) fn withdraw(&self, work_ended: impl FnOnce() + Send + 'static) -> bool {
        let mut phase = self.phase.lock();
        match *phase {
            Phase::Running | Phase::Unwanted(_) => *phase = Phase::Unwanted(Box::new(work_ended)),
            Phase::Pending => *phase = Phase::Withdrawn,
            Phase::Done | Phase::Withdrawn => {}
        }
        !matches!(*phase, Phase::Unwanted(_))
    }

    fn wake(&self) {
        if let Some(sleeper) = &self.sleeper {
            sleeper.wake();
        }
    }
}
