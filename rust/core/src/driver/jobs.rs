//! Starting, resuming, ending and cancelling a host's native jobs.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::time::{Duration, Instant};

use super::slots::{Kind, Slot};
use super::{Driver, Wait};
use crate::inbox::Event;
use crate::stack::Allocator;
use crate::{Error, Fiber, Job, Launch, Step};

/// How long a host's end waits for cancelled jobs that linger, before it abandons them.
const LONGEST_LINGERING: Duration = Duration::from_secs(1);

/// A host's options for starting a job, in addition to its [`Launch`].
#[derive(Clone, Copy, Default)]
pub struct Start {
    /// The context to give it, or 0.
    pub context: u32,
    /// Whether the driver will wait for it.
    pub is_driven: bool,
    /// How the driver should wait for it, starting from its first pause.
    pub wait: Option<Wait>,
    /// Whether the body uses memory that dies with its isolate.
    pub borrows_heap: bool,
}

/// A job's state after a start or a resume. Neither runs foreign code on the thread's own stack.
pub enum Progress {
    /// It has paused, in this slot.
    Paused(u32),
    /// It has ended, and [`Driver::finish`] must be called with this slot.
    Ended(u32),
    /// It has ended, and has no slot any more.
    Finished(Ending),
}

/// The outcome of a body.
pub struct Ending {
    /// What it returned.
    pub result: i32,
    /// Its output or its error, if it may have set either.
    pub more: Option<Box<Result<Option<Vec<u8>>, String>>>,
}

impl Driver {
    /// Runs a body to its first pause or its end.
    ///
    /// # Safety
    /// As for [`Job::new`]. The driver must not move while it has jobs.
    #[inline(always)]
    pub unsafe fn start(&self, mut launch: Launch<'_>, start: Start) -> Result<Progress, Error> {
        if self.state.borrow().slots.is_full() {
            return Err(Error::NoJobs);
        }
        if start.context != 0 {
            launch.wait = self.context(start.context);
        }
        // SAFETY: this function's safety contract includes the callee's.
        let job = unsafe { Job::new(self.pool.clone(), launch) }?;
        let Fiber { header, link, .. } = job.fiber();
        header.driver.set(Some(NonNull::from(self).cast()));
        // A job with no context that is not driven gets a slot only when it needs one.
        link.slot.set(match start {
            Start { context: 0, is_driven: false, .. } => 0,
            _ => self.update(|state| state.open_slot(Kind::Fiber, start.context, start.is_driven)),
        });
        if job.resume() != Step::Paused && link.slot.get() == 0 && self.ends_quietly() {
            return Ok(Progress::Finished(Ending::of(job)));
        }
        Ok(self.keep(job, start))
    }

    fn keep(&self, job: Job, start: Start) -> Progress {
        let (handle, step) = (job.fiber().driver().map_or(0, |(_, handle)| handle), job.step());
        self.update(|state| {
            if let Some(slot) = state.slots.get_mut(handle) {
                (slot.job, slot.borrows_heap) = (Some(job), start.borrows_heap);
            }
            if let Some(wait) = start.wait.filter(|_| step == Step::Paused) {
                state.wait(handle, wait);
            }
        });
        if step == Step::Paused { Progress::Paused(handle) } else { self.ended(handle) }
    }

    /// Borrows a job for the host to resume. The flag says whether the host may resume it
    /// repeatedly until its next other call. Unless the job pauses, [`ended`](Self::ended) must
    /// follow.
    ///
    /// # Safety
    /// The result must not be used once the slot may have been closed.
    #[inline(always)]
    pub unsafe fn lend(&self, handle: u32) -> Option<(ManuallyDrop<Job>, bool)> {
        let mut state = self.state.borrow_mut();
        let slot = state.slots.get(handle).filter(|slot| !slot.is_draining)?;
        // SAFETY: this function's safety contract includes the callee's.
        let (job, is_free) = (unsafe { slot.borrow_job() }?, slot.wait.is_none());
        if slot.is_due || !is_free {
            state.resumed_by_hand(handle);
        }
        Some((job, is_free))
    }

    /// Closes the slot of a job that has ended, unless that takes more than a fast call may do.
    pub fn ended(&self, handle: u32) -> Progress {
        let job = self.update(|state| {
            let is_simple = !state.slots.get(handle)?.owns_context && self.ends_quietly();
            is_simple.then(|| state.close_slot(handle)?.job)?
        });
        job.map_or(Progress::Ended(handle), |job| Progress::Finished(Ending::of(job)))
    }

    /// Closes the slot of a job that has ended. The host must then give the driver a turn.
    pub fn finish(&self, handle: u32) -> Option<Ending> {
        self.wake_up();
        let mut slot = self.update(|state| state.close_slot(handle))?;
        let ending = slot.job.take().map(Ending::of);
        self.dispose(slot);
        ending
    }

    /// Closes any slot, and lets its body clean up unless its stack is lost. False if the engine is
    /// busy with the job: the slot is then reported as drained, and must be cancelled again.
    pub fn cancel(&self, handle: u32, is_stack_lost: bool) -> bool {
        let job = self.update(|state| {
            state.stop_waiting(handle);
            state.resumed(handle);
            // SAFETY: a body cannot close a slot.
            unsafe { state.slots.get(handle)?.borrow_job() }
        });
        let inbox = self.inbox.clone();
        let work_ended = move || inbox.post(Event::WorkEnded(handle));
        if job.is_some_and(|job| !is_stack_lost && job.cancel(work_ended) == Step::Paused) {
            self.update(|state| {
                let slot = state.slots.get_mut(handle);
                let is_new = slot.is_some_and(|it| !std::mem::replace(&mut it.is_draining, true));
                state.holds += usize::from(is_new);
            });
            return false;
        }
        if let Some(mut slot) = self.update(|state| state.close_slot(handle)) {
            if let Some(job) = slot.job.take_if(|_| is_stack_lost) {
                job.discard();
            }
            self.dispose(slot);
        }
        true
    }

    /// The lowest address of a job's stack.
    pub fn stack_of(&self, handle: u32) -> Option<usize> {
        Some(self.state.borrow().slots.get(handle)?.job.as_ref()?.fiber().stack_limit())
    }

    /// Ends the host's remaining jobs and contexts, after its isolate has ended. Bodies clean up,
    /// if their memory is still there. False if the engine is busy with a job and it may not block;
    /// it can be called again.
    pub fn shut_down(&self, may_block: bool) -> bool {
        let is_on_heap = matches!(self.pool.allocator(), Allocator::Host);
        let handles: Vec<u32> = self.state.borrow().slots.handles().collect();
        let (start, mut has_ended) = (Instant::now(), true);
        for handle in handles {
            // SAFETY: only the end of this pass closes the slot.
            let found = self
                .state
                .borrow()
                .slots
                .get(handle)
                .map(|slot| unsafe { (slot.borrow_job(), is_on_heap || slot.borrows_heap) });
            let Some((job, borrows_heap)) = found else { continue };
            if let Some(job) = job {
                if may_block || borrows_heap {
                    job.wait_for_work();
                }
                let goes_on = || !borrows_heap && job.cancel(|| {}) == Step::Paused;
                if !may_block && goes_on() {
                    has_ended = false;
                    continue;
                }
                while may_block && goes_on() && start.elapsed() < LONGEST_LINGERING {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
            if let Some(slot) = self.update(|state| state.close_slot(handle)) {
                self.dispose(slot);
            }
        }
        self.close_unused_contexts();
        self.pool.drop_idle();
        has_ended
    }

    /// Whether releasing a fiber runs no foreign code, and leaves no event for a host that may be
    /// about to exit.
    #[inline(always)]
    fn ends_quietly(&self) -> bool {
        let is_overdue = self.is_resting.get() && self.inbox.has_mail();
        !is_overdue && !matches!(self.pool.allocator(), Allocator::Native(..))
    }

    fn dispose(&self, Slot { kind, job, context, owns_context, .. }: Slot) {
        drop(job);
        if kind == Kind::Generator {
            self.pool.release();
        }
        if owns_context {
            self.close_context(context);
        }
    }
}

impl Slot {
    /// # Safety
    /// The result must not be used once the slot may have been closed.
    #[inline(always)]
    pub(super) unsafe fn borrow_job(&self) -> Option<ManuallyDrop<Job>> {
        // SAFETY: a driver stays on its thread, and the caller vouches for the rest.
        self.job.as_ref().map(|job| unsafe { Job::borrow_raw(job.as_raw()) })
    }
}

impl Ending {
    #[inline(always)]
    fn of(job: Job) -> Self {
        Self { result: job.result(), more: job.has_output().then(|| Box::new(job.take_output())) }
    }
}
