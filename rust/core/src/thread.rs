//! What each thread keeps: its pool, and what to do when it ends.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::OnceLock;
use std::{io, ptr};

use crate::stack::GUARD_SIZE;
use crate::switch::FloatSettings;
use crate::sys::{Local, fatal, signal_stack::SignalStack, thread::Key};
use crate::{Error, JobName, Pool};

const THREAD_STACK_SIZE: usize = 8 * 1024 * 1024;

/// The pool that C callers on this thread use, created on first use.
#[inline]
pub fn pool() -> Rc<Pool> {
    let pool = Local::get().pool.get();
    if pool.is_null() {
        return new_pool();
    }
    // SAFETY: `replace_pool` left a count there, and this adds another.
    unsafe {
        Rc::increment_strong_count(pool);
        Rc::from_raw(pool)
    }
}

fn replace_pool(pool: Option<Rc<Pool>>) {
    let old = Local::get().pool.replace(pool.map_or(ptr::null(), Rc::into_raw));
    if !old.is_null() {
        // SAFETY: this takes back the count that an earlier call left.
        drop(unsafe { Rc::from_raw(old) });
    }
}

/// Creates a pool and makes it the thread's. Jobs of an earlier pool carry on.
///
/// Each host takes a new one, because a runtime may run several isolates on one thread in turn.
#[cold]
pub fn new_pool() -> Rc<Pool> {
    Thread::current().register();
    let pool = Rc::new(Pool::new());
    replace_pool(Some(pool.clone()));
    pool
}

/// Runs `hook` when this thread ends, newest first. It does not run when the process exits.
pub fn at_exit(hook: impl FnOnce() + 'static) {
    let thread = Thread::current();
    thread.register();
    thread.exit_hooks.borrow_mut().push(Box::new(hook));
}

/// Whether this is the thread that the process started with, and ends with.
pub fn is_main() -> bool {
    crate::sys::thread::is_main()
}

/// Starts a thread for offloaded work, with the stack that C expects of a thread, and on which a
/// crash is reported.
pub fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let builder = std::thread::Builder::new().name(name.into()).stack_size(THREAD_STACK_SIZE);
    let prepared = move || {
        // Without memory for a signal stack the work still runs; only an overflow goes unreported.
        let _ = Thread::current().prepare();
        let outermost = 0_u8;
        Local::get().stack_base.set(&raw const outermost as usize);
        // A thread inherits these from whichever job happened to start it.
        FloatSettings::reset();
        run();
    };
    builder.spawn(prepared).map(drop)
}

/// Until the result is dropped, a crash of this thread is put down to that job's offloaded work.
/// The drop also undoes what the work did to the floating-point settings.
#[inline]
pub fn work_for(job: JobName) -> impl Drop {
    struct Working(&'static Local);
    impl Drop for Working {
        #[inline]
        fn drop(&mut self) {
            self.0.working_for.set(JobName::default());
            FloatSettings::reset();
        }
    }
    let thread = Local::get();
    thread.working_for.set(job);
    Working(thread)
}

/// Words of this thread's for the crate that embeds this one, quicker than a `thread_local!`.
#[inline(always)]
pub fn embedder() -> &'static [Cell<usize>; 3] {
    &Local::get().embedder
}

pub(crate) struct Thread {
    exit_hooks: RefCell<Vec<Box<dyn FnOnce()>>>,
    reports_crashes: Cell<bool>,
}

thread_local! {
    // With no destructor, access needs no check and stays valid while the exit hooks run.
    static THREAD: ManuallyDrop<Thread> = const {
        ManuallyDrop::new(Thread {
            exit_hooks: RefCell::new(Vec::new()),
            reports_crashes: Cell::new(false),
        })
    };
}

static EXIT_KEY: OnceLock<Option<Key>> = OnceLock::new();

impl Thread {
    #[inline(always)]
    pub(crate) fn current() -> &'static Self {
        // SAFETY: the value is never dropped, and being `!Sync` the reference stays on its thread.
        THREAD.with(|thread| unsafe { &*ptr::from_ref::<Self>(thread) })
    }

    /// Readies the thread to run fibers.
    pub(crate) fn prepare(&self) -> Result<(), Error> {
        if !self.reports_crashes.get() {
            let signal_stack = SignalStack::ensure().map_err(Error::stack)?;
            at_exit(move || {
                drop(signal_stack);
                Self::current().reports_crashes.set(false);
            });
            fatal::install();
            self.reports_crashes.set(true);
        }
        Ok(())
    }

    fn register(&self) {
        if let Some(key) = EXIT_KEY.get_or_init(|| Key::new(end_thread).ok()) {
            key.set(ptr::from_ref(Local::get()).cast());
        }
    }
}

/// The thread's state, read in a way that is safe in a signal handler.
pub(crate) fn local_if_prepared() -> Option<&'static Local> {
    // SAFETY: the key holds null or this thread's state.
    unsafe { EXIT_KEY.get()?.as_ref()?.get().cast::<Local>().as_ref() }
}

/// The stack's size, if `address` is where the guard of a thread from [`spawn`] may be.
pub(crate) fn overflowed_at(thread: &Local, address: usize) -> Option<usize> {
    // The system keeps an unknown part of the stack for itself, but nothing else in it faults.
    let depth = thread.stack_base.get().checked_sub(address)?;
    (depth < THREAD_STACK_SIZE + GUARD_SIZE).then_some(THREAD_STACK_SIZE)
}

extern "C" fn end_thread(_: *mut c_void) {
    let thread = Thread::current();
    // A body that ends its own thread leaves frames that can be neither resumed nor freed.
    if !Local::get().running.get().is_null() {
        return;
    }
    for hook in thread.exit_hooks.take().into_iter().rev() {
        let _ = catch_unwind(AssertUnwindSafe(hook));
    }
    replace_pool(None);
}
