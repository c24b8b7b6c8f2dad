use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::{bytes, put};
use crate::stack::{self, AllocFn, Allocator, FreeFn};
use crate::sys::Local;
use crate::{Body, Error, Fiber, Job, Launch, PoolLimits, Step, Wait, WaitContext};
use crate::{current, thread};

pub const ERR: c_int = 0;
pub const NO_JOBS: c_int = 1;
pub const PAUSE: c_int = 2;
pub const FINISH: c_int = 3;

pub extern "C" fn init_thread(max_size: usize, init_size: usize) -> c_int {
    thread::pool().init(PoolLimits { max_size, init_size, ..PoolLimits::default() }).is_ok().into()
}

pub extern "C" fn cleanup_thread() {
    // With jobs outstanding it is refused, and the signature has no way to say so.
    let _ = thread::pool().cleanup();
}

#[inline]
pub unsafe extern "C" fn start_job(
    handle: *mut *mut Fiber,
    wait: *const WaitContext,
    result: *mut c_int,
    body: Option<Body>,
    args: *mut c_void,
    size: usize,
) -> c_int {
    if handle.is_null() {
        return ERR;
    }
    // SAFETY: by the module's contract the pointers are valid, a job in `handle` is the caller's
    // to hand over, a context came from an `Arc`, and the body accepts its arguments.
    unsafe {
        let job = match (NonNull::new(*handle), body) {
            (Some(fiber), _) => Job::from_raw(fiber).ok_or(ERR),
            (None, Some(body)) => new_job(wait, body, bytes(args, size)),
            (None, None) => Err(ERR),
        };
        let job = match job {
            Ok(job) => job,
            Err(status) => return status,
        };
        if job.resume() == Step::Paused {
            *handle = job.into_raw();
            return PAUSE;
        }
        *handle = ptr::null_mut();
        put(result, job.result());
        if job.take_output().is_ok() { FINISH } else { ERR }
    }
}

#[inline]
unsafe fn new_job(wait: *const WaitContext, body: Body, args: &[u8]) -> Result<Job, c_int> {
    // SAFETY: every context lives in an `Arc`, which the caller's pointer keeps alive.
    let wait = Wait::Native((!wait.is_null()).then(|| unsafe {
        Arc::increment_strong_count(wait);
        Arc::from_raw(wait)
    }));
    let launch = Launch { body, args, wait, stack_size: None, counted: true, blocked: false };
    // SAFETY: by the module's contract the body accepts its arguments and does not unwind.
    unsafe { Job::new(thread::pool(), launch) }
        .map_err(|error| if matches!(error, Error::NoJobs) { NO_JOBS } else { ERR })
}

#[inline]
pub extern "C" fn pause_job() -> c_int {
    current::pause().into()
}

pub extern "C" fn get_current_job() -> *mut Fiber {
    Local::get().running.get().cast_mut()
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
    unsafe { thread::pool().set_allocator(allocator) }.is_ok().into()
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
    match thread::pool().allocator() {
        Allocator::Guarded => Some(DEFAULT_MEM_FUNCTIONS),
        Allocator::Native(alloc, free) => Some((alloc, free)),
        Allocator::Host => None,
    }
}
