//! The calls that the core offers Fermata's own libraries, beside those of `fermata.h`.
//!
//! Nothing here is stable: both sides come from one build. `rust/core/src/internal.rs` has the
//! functions, and the loader hands them to each library that has written [`accept!`].

mod wait_fds;

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::{AtomicPtr, Ordering};

pub use wait_fds::{WaitFd, WaitFds};

/// A task, which is called on its thread with an `error` of 0. If no thread is available, it is
/// called on any thread with the system's error code, and must then not block. It must not unwind.
pub type Task = unsafe extern "C" fn(data: *mut c_void, error: c_int);

/// Which jobs an fd's event wakes.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    /// Every job that waits for it.
    All,
    /// Of the jobs that wait this way, the first. The next is woken if the fd stays ready.
    First,
    /// Not this job, which only wants to know afterwards whether its fds are the same.
    Never,
}

/// A kind of wait of a library's own, as a dump shows it.
#[repr(C)]
pub struct NamedWait {
    /// What is waited for, such as "mutex".
    pub name: &'static str,
    /// Takes a waiting job's address, and returns that of the job that holds what it wants, or 0.
    /// Only their thread may call it.
    pub holder: extern "C" fn(job: usize) -> usize,
}

/// The functions. Those that speak of "the job" do nothing outside one.
#[repr(C)]
pub struct Internal {
    /// Marks the job with a word, which is 0 when it starts.
    pub set_tag: extern "C" fn(usize),
    /// The job's word, or 0.
    pub tag: extern "C" fn() -> usize,
    /// Gives the bounds of the job's stack.
    pub stack: extern "C" fn(bottom: &mut usize, top: &mut usize),
    /// Pauses the job, and has the driver leave its next resume to TypeScript. False if the job is
    /// cancelled, after which it is as unsafe to go on as after `fermata_pause_job`.
    pub yield_to_host: unsafe extern "C" fn() -> bool,
    /// Runs a task on a pooled thread that has a stack of at least this size. The task must be
    /// sound to call once with `data`.
    pub run_on_pool: unsafe extern "C" fn(Task, data: *mut c_void, stack_size: usize),
    /// As `run_on_pool`, on a new thread with this name, which ends with the task.
    pub run_on_own_thread:
        unsafe extern "C" fn(Task, data: *mut c_void, stack_size: usize, name: *const c_char),
    /// Says which function such a thread runs, for the line that is printed if it crashes. The
    /// name must be null, or a C string that is never freed. It gives the name that it replaces.
    pub name_work: unsafe extern "C" fn(*const c_char) -> *const c_char,
    /// Waits for the threads that are ending, which run libraries' destructors, and keeps the
    /// others from ending. If one takes over a second, it returns false and needs no release.
    pub hold_thread_ends: extern "C" fn() -> bool,
    /// Undoes `hold_thread_ends`.
    pub release_thread_ends: extern "C" fn(),
    /// Makes `exit` wait for up to a second before it runs libraries' destructors. Does nothing and
    /// returns false if the process is already exiting.
    pub delay_exit: extern "C" fn() -> bool,
    /// Undoes `delay_exit`.
    pub allow_exit: extern "C" fn(),
    /// Never returns if `exit` has stopped waiting.
    pub halt_if_exit_went_on: extern "C" fn(),
    /// Puts the wait of `delay_exit` ahead of every destructor that is registered so far, for an
    /// `exit` on any thread. False if there is no memory for that.
    pub go_first_at_exit: extern "C" fn() -> bool,
    /// For code that blocks the event loop: collects the events of this job's host, and sleeps for
    /// up to `timeout_ms` if there are none. The job must be alive, and belong to this thread.
    pub await_events: unsafe extern "C" fn(job: *mut c_void, timeout_ms: u32),
    /// A handle by which any thread can end this thread's `await_events`, or its next one.
    pub unparker_new: extern "C" fn() -> *mut c_void,
    /// Ends the `await_events` of the handle's thread. The handle must not have been freed.
    pub unpark: unsafe extern "C" fn(*mut c_void),
    /// Frees the handle.
    pub unparker_free: unsafe extern "C" fn(*mut c_void),
    /// Whether a job's wait is over. It must be alive, and this thread's.
    pub is_due: unsafe extern "C" fn(job: *mut c_void) -> bool,
    /// Resumes such a job immediately, even from inside another. It must be paused, and should
    /// pause again before it needs its host.
    pub resume_now: unsafe extern "C" fn(job: *mut c_void),
    /// As `fermata_poll` of a slice's entries, but it pauses without polling the fds first, even
    /// for a timeout of 0, and gives 0 for a waker's wake-up. An fd whose number is reused for
    /// another file meanwhile gets `POLLNVAL`, and never that file's events.
    pub wait_for_fds:
        unsafe extern "C" fn(fds: *mut c_void, count: usize, timeout_ms: c_int, Wake) -> c_int,
    /// Whether the job should pause, so that the event loop can run timers and I/O.
    pub is_slice_over: extern "C" fn() -> bool,
    /// Sets the wait that dumps show for the job, across pauses, until it is set to `None`.
    pub name_wait: extern "C" fn(Option<&'static NamedWait>),
    /// Sets the address of the job that represents this thread's call, or 0. Returns the previous
    /// one.
    pub call_for: extern "C" fn(job: usize) -> usize,
    /// The name that a job has been given, or null. It must be alive, and this thread's.
    pub job_name: unsafe extern "C" fn(job: *mut c_void) -> *const c_char,
    /// Pauses a cancelled job that must still wait. The driver cancels it again after this long.
    pub linger: extern "C" fn(milliseconds: u32),
    /// Calls the function with the word when the job ends, however it ends. It must run no foreign
    /// code.
    pub on_end: extern "C" fn(extern "C" fn(usize), usize),
}

/// Receives the reason for a failure.
pub type Complain<'a> = &'a mut dyn FnMut(&str);

/// What `libfermata_dlopen` exports as `fermata_job_libraries`, to make job libraries cooperative.
#[repr(C)]
pub struct JobLibraries {
    /// Loads a library permanently, if it can be loaded, and redirects it. The caller vouches for
    /// it.
    pub open: unsafe fn(path: &CStr, Complain),
    /// Gives the address of a body that runs this one as a cooperative call.
    pub wrap: fn(body: usize, name: &CStr, Complain) -> usize,
}

#[doc(hidden)]
pub static TABLE: AtomicPtr<Internal> = AtomicPtr::new(std::ptr::null_mut());

/// Has the loader give this library the functions. Use it once, beside `jobs!`.
#[macro_export]
macro_rules! accept {
    () => {
        const _: () = {
            #[unsafe(no_mangle)]
            extern "C" fn fermata_internal() -> *const ::std::ffi::c_void {
                (&raw const $crate::TABLE).cast()
            }
        };
    };
}

/// The functions.
///
/// # Panics
/// If the library's job functions have not been loaded.
#[inline]
pub fn internal() -> &'static Internal {
    // SAFETY: it holds null, or a static of a library that is never unloaded.
    unsafe { TABLE.load(Ordering::Acquire).as_ref() }.expect("the core has loaded this library")
}
