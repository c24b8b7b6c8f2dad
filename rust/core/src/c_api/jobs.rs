use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::Arc;

use super::{bytes, put};
use crate::current;
use crate::stack::{self, AllocFn, Allocator, FreeFn};
use crate::sys::Local;
use crate::{Body, Error, Fiber, Job, Launch, Pool, PoolLimits, Step, WaitContext};

pub const ERR: c_int = 0;
pub const NO_JOBS: c_int = 1;
pub const PAUSE: c_int = 2;
pub const FINISH: c_int = 3;

pub extern "C" fn init_thread(max_size: usize, init_size: usize) -> c_int {
    Pool::current().init(PoolLimits { max_size, init_size, ..PoolLimits::default() }).is_ok().into()
}

pub extern "C" fn cleanup_thread() {
    // With jobs outstanding it is refused, and the signature has no way to say so.
    let _ = Pool::current().cleanup();
}

pub unsafe extern "C" fn start_job(
    handle: *mut *mut Fiber,
    wait: *const WaitContext,
    result: *mut c_int,
    body: Option<Body>,
    args: *mut c_void,
    size: usize,
) -> c_int {
    let start = Start { wait, body, args, size, no_stack: ERR };
    // SAFETY: both functions have the same safety contract.
    unsafe { start_job_with(handle, result, start, Pool::current, |job, _| job.resume()) }
}

/// The arguments of [`start_job`] that only a new job uses.
pub struct Start {
    pub wait: *const WaitContext,
    pub body: Option<Body>,
    pub args: *mut c_void,
    pub size: usize,
    /// The status for when no stack is available.
    pub no_stack: c_int,
}

/// [`start_job`], with a say in which pool is used and in how a job, new or not, is resumed.
#[inline(always)]
pub unsafe fn start_job_with(
    handle: *mut *mut Fiber,
    result: *mut c_int,
    start: Start,
    pool: impl FnOnce() -> Rc<Pool>,
    resume: impl FnOnce(&Job, bool) -> Step,
) -> c_int {
    // SAFETY: by the module's contract the pointers are valid, and a job in `handle` is the
    // caller's to hand over.
    unsafe {
        let Some(&paused) = handle.as_ref() else { return ERR };
        let job = match NonNull::new(paused) {
            Some(fiber) => Job::from_raw(fiber).ok_or(ERR),
            None => new_job(pool(), start),
        };
        let job = match job {
            Ok(job) => job,
            Err(status) => return status,
        };
        if resume(&job, paused.is_null()) == Step::Paused {
            *handle = job.into_raw();
            return PAUSE;
        }
        *handle = ptr::null_mut();
        put(result, job.result());
        if job.has_output() && job.take_output().is_err() { ERR } else { FINISH }
    }
}

#[inline(always)]
unsafe fn new_job(pool: Rc<Pool>, start: Start) -> Result<Job, c_int> {
    let Start { wait, body, args, size, no_stack } = start;
    // SAFETY: by the module's contract the body accepts its arguments and does not unwind. Every
    // context lives in an `Arc`, which the caller's pointer keeps alive.
    unsafe {
        let (body, args) = (body.ok_or(ERR)?, bytes(args, size));
        let wait = (!wait.is_null()).then(|| {
            Arc::increment_strong_count(wait);
            Arc::from_raw(wait)
        });
        Job::new(pool, Launch { body, args, wait, stack_size: None, counted: true, blocked: false })
            .map_err(|error| match error {
                Error::NoJobs => NO_JOBS,
                Error::Stack(_) => no_stack,
                _ => ERR,
            })
    }
}

#[inline]
pub extern "C" fn pause_job() -> c_int {
    current::pause().into()
}

pub extern "C" fn get_current_job() -> *mut Fiber {
    Local::get().running.get().cast_mut().cast()
}

pub unsafe extern "C" fn get_wait_ctx(job: *mut Fiber) -> *const WaitContext {
    // SAFETY: by the module's contract it is null or a living job of this thread.
    unsafe { job.as_ref() }.and_then(Fiber::wait_context).map_or(ptr::null(), Arc::as_ptr)
}

pub extern "C" fn block_pause() {
    current::block_pause();
}

pub extern "C" fn unblock_pause() {
    current::unblock_pause();
}

pub extern "C" fn is_capable() -> c_int {
    1
}

/// As in OpenSSL, a null function leaves that half as it is.
pub unsafe extern "C" fn set_mem_functions(alloc: Option<AllocFn>, free: Option<FreeFn>) -> c_int {
    let (old_alloc, old_free) = mem_functions().unwrap_or(DEFAULT_MEM_FUNCTIONS);
    let allocator = Allocator::Native(alloc.unwrap_or(old_alloc), free.unwrap_or(old_free));
    // SAFETY: by the module's contract the functions are a sound allocator.
    unsafe { Pool::current().set_allocator(allocator) }.is_ok().into()
}

pub unsafe extern "C" fn get_mem_functions(alloc: *mut Option<AllocFn>, free: *mut Option<FreeFn>) {
    let functions = mem_functions().unzip();
    // SAFETY: by the module's contract each is null or writable.
    unsafe {
        put(alloc, functions.0);
        put(free, functions.1);
    }
}

const DEFAULT_MEM_FUNCTIONS: (AllocFn, FreeFn) = (stack::default_alloc, stack::default_free);

fn mem_functions() -> Option<(AllocFn, FreeFn)> {
    match Pool::current().allocator() {
        Allocator::Guarded => Some(DEFAULT_MEM_FUNCTIONS),
        Allocator::Native(alloc, free) => Some((alloc, free)),
        Allocator::Host => None,
    }
}
