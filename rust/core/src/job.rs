//! A job as its caller sees it.

use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::{Arc, mpsc};

use crate::fiber::OwnedFiber;
use crate::hint::unlikely;
use crate::sys::Local;
use crate::{Body, Error, Fiber, Pool, Step, WaitContext};

/// One run of a body on a pooled fiber. Dropping it unfinished abandons it: nothing is unwound.
///
/// A job stays on the thread that made it:
///
/// ```compile_fail,E0277
/// fn send<T: Send>() {}
/// send::<fermata_core::Job>();
/// ```
pub struct Job(ManuallyDrop<OwnedFiber>);

/// How to start a job.
pub struct Launch<'a> {
    /// The code to run.
    pub body: Body,
    /// Copied for the body, which gets null if they are empty.
    pub args: &'a [u8],
    /// Where the job says how it will be woken.
    pub wait: Option<Arc<WaitContext>>,
    /// Instead of the pool's size.
    pub stack_size: Option<usize>,
    /// Whether the job takes a place in the pool, rather than sharing its parent's.
    pub counted: bool,
    /// Whether the body starts with pausing blocked.
    pub blocked: bool,
}

impl Job {
    /// Takes a fiber from the pool. The body starts at the first [`resume`](Self::resume).
    ///
    /// # Safety
    /// The body must be sound to call with a copy of the arguments, and must not unwind.
    #[inline(always)]
    pub unsafe fn new(pool: Rc<Pool>, launch: Launch<'_>) -> Result<Self, Error> {
        if !pool.thread.running.get().is_null() {
            return Err(Error::OnFiber);
        }
        let fiber = pool.check_out(launch.stack_size, launch.counted)?;
        fiber.counted.set(launch.counted);
        fiber.pool.set(Rc::into_raw(pool).cast());
        let job = Self(ManuallyDrop::new(fiber));
        let fiber = job.fiber();
        fiber.set_args(launch.args)?;
        fiber.header.driver.set(None);
        // SAFETY: the fiber was idle, so nobody refers to its context.
        unsafe { fiber.replace_wait(launch.wait) };
        fiber.body.set(Some(launch.body));
        fiber.blocks.set(launch.blocked.into());
        fiber.cancelled.set(false);
        fiber.is_pinned.set(false);
        fiber.step.set(Step::Paused);
        Ok(job)
    }

    /// Runs the body until it pauses or returns. Once it has ended, repeats the last step. From
    /// inside another job it does nothing.
    #[inline(always)]
    pub fn resume(&self) -> Step {
        let (fiber, thread) = (self.fiber(), Local::get());
        if fiber.step.get() != Step::Paused || !thread.running.get().is_null() {
            unlikely();
            return fiber.step.get();
        }
        // SAFETY: a job is not `Send`, so this is its thread, and no fiber runs on it.
        unsafe { fiber.switch_in(thread) }
    }

    /// Resumes the body with every pause refused, so that it cleans up and returns.
    ///
    /// While the engine runs work for the job, it stays [`Step::Paused`]: `work_ended` is called
    /// later, from another thread, and the job must then be cancelled again.
    pub fn cancel(&self, work_ended: impl FnOnce() + Send + 'static) -> Step {
        if !self.fiber().link.withdraw_work(work_ended) {
            return Step::Paused;
        }
        self.fiber().cancelled.set(true);
        self.resume()
    }

    /// Blocks until the engine runs no work for the job.
    pub fn wait_for_work(&self) {
        let (sender, ended) = mpsc::channel();
        if !self.fiber().link.withdraw_work(move || _ = sender.send(())) {
            let _ = ended.recv();
        }
    }

    /// Ends the job without running it again, and frees a stack whose memory is already gone.
    pub fn discard(self) {
        self.fiber().stack_is_lost.set(true);
    }

    /// What the last [`resume`](Self::resume) said.
    pub fn step(&self) -> Step {
        self.fiber().step.get()
    }

    /// What the body returned.
    #[inline]
    pub fn result(&self) -> c_int {
        self.fiber().result.get()
    }

    /// False if [`take_output`](Self::take_output) has nothing, which this is quicker to tell.
    #[inline(always)]
    pub fn has_output(&self) -> bool {
        let extras = self.fiber().extras.borrow();
        extras.as_ref().is_some_and(|extras| extras.output.is_some() || extras.error.is_some())
    }

    /// The bytes that the body set, or the error that it reported.
    #[inline]
    pub fn take_output(&self) -> Result<Option<Vec<u8>>, String> {
        match self.fiber().extras.borrow_mut().as_mut() {
            Some(extras) => extras.error.take().map_or_else(|| Ok(extras.output.take()), Err),
            None => Ok(None),
        }
    }

    /// The job as its body sees it.
    #[inline(always)]
    pub fn fiber(&self) -> &Fiber {
        &self.0
    }

    /// An address for [`borrow_raw`](Self::borrow_raw).
    #[inline(always)]
    pub fn as_raw(&self) -> NonNull<Fiber> {
        self.0.0
    }

    /// The job at that address, which stays its owner's.
    ///
    /// # Safety
    /// The job must be this thread's, and must outlive the result.
    #[inline(always)]
    pub unsafe fn borrow_raw(fiber: NonNull<Fiber>) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self(ManuallyDrop::new(OwnedFiber(fiber))))
    }

    /// Gives the job to C.
    #[inline]
    pub fn into_raw(self) -> *mut Fiber {
        ManuallyDrop::new(self).as_raw().as_ptr()
    }

    /// Takes a job back from C, unless it is a host's, another thread's, or a job is running.
    ///
    /// # Safety
    /// The pointer must be to a job that has not ended, and the result must be its only owner.
    #[inline]
    pub unsafe fn from_raw(fiber: NonNull<Fiber>) -> Option<Self> {
        let thread = Local::get();
        // SAFETY: the job is alive. Its thread never changes, so any thread may compare it.
        let owner = unsafe { *(&raw const (*fiber.as_ptr()).thread).cast::<*const Local>() };
        // SAFETY: the job is alive, and this is its thread.
        let usable =
            ptr::eq(owner, thread) && unsafe { fiber.as_ref() }.header.driver.get().is_none();
        (usable && thread.running.get().is_null())
            .then(|| Self(ManuallyDrop::new(OwnedFiber(fiber))))
    }

    #[cold]
    fn cut_ties(&self) {
        self.wait_for_work();
        self.fiber().link.sever();
        if let Some((function, word)) = self.fiber().extras.take().and_then(|it| it.on_end) {
            function(word);
        }
    }
}

impl Drop for Job {
    #[inline(always)]
    fn drop(&mut self) {
        if self.fiber().link.is_in_use() || self.fiber().extras.borrow().is_some() {
            self.cut_ties();
        }
        // SAFETY: the field is not used again.
        let fiber = unsafe { ManuallyDrop::take(&mut self.0) };
        let never_ran = fiber.body.take().is_some();
        let reusable = never_ran || fiber.step.get() == Step::Finished;
        if reusable {
            fiber.step.set(Step::Finished);
            fiber.trim_args();
            // SAFETY: the body is not on the stack, and the job that lent references is gone.
            unsafe { fiber.replace_wait(None) };
        }
        // SAFETY: this takes back the count that `new` left.
        let pool = unsafe { Rc::from_raw(fiber.pool.get().cast::<Pool>()) };
        pool.check_in(fiber, reusable);
    }
}
