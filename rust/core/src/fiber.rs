//! A stack that runs one body after another. Reuse makes a start about as cheap as a resume.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use crate::header::Header;
use crate::link::Link;
use crate::stack::{Stack, Trimmer};
use crate::switch::{Context, FloatSettings};
use crate::sys::{Local, fatal, thread::LastError};
use crate::{Error, JobName, Step, WaitContext, heartbeat};

/// A cancelled job that asks to pause more often than this is abandoned.
pub const MAX_REFUSED_PAUSES: u32 = 1000;

/// A job's code.
pub type Body = unsafe extern "C" fn(args: *mut c_void) -> c_int;

/// A job as its body sees it, and what C knows as `fermata_job`.
///
/// The body and its caller both reach it by shared reference, so all state is in cells, and no
/// borrow of one lasts across a switch.
#[repr(C)]
pub struct Fiber {
    pub(crate) header: Header,
    context: Context,
    float_settings: FloatSettings,
    pub(crate) thread: &'static Local,
    last_error: LastError,
    pub(crate) trimmer: Trimmer,
    /// The size that was asked for, by which the pool matches it to later jobs.
    pub(crate) size_class: usize,
    /// Whether it was made while more jobs were active than the pool keeps stacks for.
    pub(crate) is_surplus: Cell<bool>,

    /// A word for the crate that embeds this one. It is not cleared between jobs.
    pub embedder: Cell<usize>,
    pub(crate) step: Cell<Step>,
    pub(crate) body: Cell<Option<Body>>,
    /// A word for the library whose body runs.
    pub(crate) tag: Cell<usize>,
    has_exited: Cell<bool>,
    pub(crate) result: Cell<c_int>,
    pub(crate) blocks: Cell<u32>,
    pub(crate) cancelled: Cell<bool>,
    pub(crate) link: Link,
    pub(crate) counted: Cell<bool>,
    pub(crate) stack_is_lost: Cell<bool>,
    /// Whether the stack must outlive even its thread, should the job be abandoned.
    pub(crate) is_pinned: Cell<bool>,
    /// The pool that it returns to, as a raw `Rc` that its job owns.
    pub(crate) pool: Cell<*const ()>,
    /// `u128`s, so that the bytes are aligned as `malloc`'s are.
    args: RefCell<Vec<u128>>,
    args_len: Cell<usize>,
    wait: UnsafeCell<Option<Arc<WaitContext>>>,
    pub(crate) extras: RefCell<Option<Box<Extras>>>,
}

/// Rarely used state, allocated on demand.
#[derive(Default)]
pub(crate) struct Extras {
    pub(crate) output: Option<Vec<u8>>,
    pub(crate) error: Option<String>,
    pub(crate) on_end: Option<(extern "C" fn(usize), usize)>,
    refused_pauses: u32,
}

/// Owns a [`Fiber`]. It is not a `Box`, because the fiber's frames keep pointers to it.
pub(crate) struct OwnedFiber(pub(crate) NonNull<Fiber>);

impl OwnedFiber {
    pub(crate) fn new(stack: Stack, size_class: usize) -> Result<Self, Error> {
        crate::thread::prepare()?;
        let owned = Self(NonNull::from(Box::leak(Box::new(Fiber {
            float_settings: FloatSettings::new(),
            thread: Local::get(),
            last_error: LastError::of_this_thread(),
            header: Header { name: Cell::default(), stack: stack.range(), driver: Cell::new(None) },
            trimmer: Trimmer::new(&stack),
            context: Context::new(stack),
            size_class,
            is_surplus: Cell::new(false),
            embedder: Cell::new(0),
            step: Cell::new(Step::Finished),
            body: Cell::new(None),
            tag: Cell::new(0),
            has_exited: Cell::new(false),
            result: Cell::new(0),
            blocks: Cell::new(0),
            cancelled: Cell::new(false),
            link: Link::default(),
            counted: Cell::new(false),
            stack_is_lost: Cell::new(false),
            is_pinned: Cell::new(false),
            pool: Cell::new(ptr::null()),
            args: RefCell::default(),
            args_len: Cell::new(0),
            wait: UnsafeCell::new(None),
            extras: RefCell::default(),
        }))));
        // SAFETY: nothing else has seen the fiber yet.
        unsafe { owned.restart() };
        heartbeat::add_fiber(&owned.header);
        Ok(owned)
    }
}

impl std::ops::Deref for OwnedFiber {
    type Target = Fiber;

    #[inline(always)]
    fn deref(&self) -> &Fiber {
        // SAFETY: the fiber lives until this value is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for OwnedFiber {
    fn drop(&mut self) {
        heartbeat::remove_fiber(&self.header);
        // SAFETY: the pointer came from a Box, and a fiber that is being dropped is not running.
        // Between bodies the stack holds only `run_bodies`, which owns nothing. The pool keeps an
        // unfinished body's stack until its thread has ended or its memory is gone.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Fiber {
    /// Forgets the frames on the stack.
    ///
    /// # Safety
    /// The fiber must be new, or have switched out with frames that nothing needs.
    #[cold]
    unsafe fn restart(&self) {
        self.has_exited.set(false);
        // SAFETY: the caller guarantees that no frame is needed, and a fiber never moves.
        unsafe { self.context.restart(move || self.run_bodies()) };
    }

    /// Ends the body as if it had returned `result`.
    ///
    /// # Safety
    /// It must be called from the body, whose frames are never returned to.
    pub(crate) unsafe fn exit(&self, result: c_int) {
        self.result.set(result);
        self.has_exited.set(true);
        self.switch_out(Step::Finished);
    }

    /// What a crash of the job, or of work that it offloads, is reported as.
    pub fn name(&self) -> JobName {
        self.header.name.get()
    }

    fn run_bodies(&self) -> ! {
        loop {
            if let Some(body) = self.body.take() {
                self.header.name.set(JobName::of(body as usize));
                self.tag.set(0);
                let args = match self.args_len.get() {
                    0 => ptr::null_mut(),
                    _ => self.args.borrow_mut().as_mut_ptr().cast(),
                };
                // SAFETY: `Job::new`'s caller vouched for the body with these arguments.
                self.result.set(unsafe { fatal::call_watched(body, args) });
                // SAFETY: this is the outermost frame of the fiber's stack.
                unsafe { self.trimmer.body_returned() };
            }
            self.switch_out(Step::Finished);
        }
    }

    /// Runs the body until it pauses or returns.
    ///
    /// # Safety
    /// It must be called on the fiber's own thread, while no fiber runs there.
    #[inline(always)]
    pub(crate) unsafe fn switch_in(&self, thread: &Local) -> Step {
        self.float_settings.enter(self.body.get().is_some());
        thread.running.set(ptr::from_ref(self).cast());
        // Called for its side effect, which wakes an idle monitor.
        heartbeat::coarse_now(thread);
        // SAFETY: it was started at creation, and this call cannot be re-entered.
        let step = unsafe { self.context.resume() };
        self.float_settings.leave();
        thread.running.set(ptr::null());
        self.link.activity.paused_at.set(heartbeat::coarse_now(thread));
        if step != Step::Paused {
            self.step.set(step);
            if self.has_exited.get() {
                // SAFETY: the fiber has switched out, and `exit`'s caller gave up its frames.
                unsafe { self.restart() };
            }
        }
        step
    }

    /// Must be called from the body. False if the job is cancelled.
    #[inline(always)]
    pub(crate) fn pause(&self) -> bool {
        if self.blocks.get() > 0 || self.cancelled.get() {
            return self.skip_pause();
        }
        let last_error = self.last_error.get();
        self.switch_out(Step::Paused);
        if self.wait().is_some_and(|wait| wait.has_news()) {
            self.acknowledge_resume();
        }
        self.last_error.set(last_error);
        !self.cancelled.get()
    }

    #[cold]
    fn acknowledge_resume(&self) {
        self.wait().inspect(|wait| self.link.job_resumed(wait));
    }

    /// Pauses a cancelled job, which the driver cancels again when its timer fires.
    pub(crate) fn linger(&self) {
        self.link.is_lingering.set(true);
        self.switch_out(Step::Paused);
        self.link.is_lingering.set(false);
    }

    /// The result of a pause that is blocked or cancelled.
    #[cold]
    fn skip_pause(&self) -> bool {
        if !self.cancelled.get() {
            return true;
        }
        let refused = self.with_extras(|extras| {
            extras.refused_pauses += 1;
            extras.refused_pauses
        });
        if refused > MAX_REFUSED_PAUSES {
            self.switch_out(Step::Abandoned);
        }
        false
    }

    #[inline(always)]
    fn switch_out(&self, step: Step) {
        // SAFETY: only the running fiber calls this.
        unsafe { self.context.suspend(step) };
    }

    pub(crate) fn with_extras<T>(&self, update: impl FnOnce(&mut Extras) -> T) -> T {
        update(self.extras.borrow_mut().get_or_insert_default())
    }

    #[inline]
    pub(crate) fn set_args(&self, bytes: &[u8]) -> Result<(), Error> {
        self.args_len.set(bytes.len());
        if !bytes.is_empty() {
            let mut args = self.args.borrow_mut();
            let words = bytes.len().div_ceil(size_of::<u128>());
            args.try_reserve_exact(words).map_err(|_| Error::OutOfMemory(bytes.len()))?;
            // SAFETY: the empty vector has capacity for the bytes, and does not overlap them.
            unsafe { bytes.as_ptr().copy_to_nonoverlapping(args.as_mut_ptr().cast(), bytes.len()) };
        }
        Ok(())
    }

    /// Frees the arguments, unless they are small enough to keep for the next job.
    #[inline]
    pub(crate) fn trim_args(&self) {
        if self.args_len.get() > 4096 {
            self.args.take();
        }
    }

    /// How many bytes of arguments the job has.
    pub fn args_len(&self) -> usize {
        self.args_len.get()
    }

    #[inline(always)]
    pub(crate) fn wait(&self) -> Option<&Arc<WaitContext>> {
        // SAFETY: `replace_wait`'s callers change it only while no such reference is alive.
        unsafe { &*self.wait.get() }.as_ref()
    }

    /// # Safety
    /// No reference from [`wait`](Self::wait) may be alive.
    #[inline]
    pub(crate) unsafe fn replace_wait(
        &self,
        wait: Option<Arc<WaitContext>>,
    ) -> Option<Arc<WaitContext>> {
        // SAFETY: the caller rules out every other access.
        unsafe { self.wait.get().replace(wait) }
    }

    /// See `Snapshot::saved_frame`.
    pub(crate) fn saved_frame(&self) -> &Cell<usize> {
        self.context.saved_frame()
    }

    /// The lowest address of the job's stack.
    pub(crate) fn stack_limit(&self) -> usize {
        self.header.stack.start
    }

    pub(crate) fn stack_size(&self) -> usize {
        self.header.stack.len()
    }
}
