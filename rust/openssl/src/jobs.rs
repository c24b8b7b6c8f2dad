//! `ASYNC_start_job(3)`.

use std::ffi::{c_int, c_void};
use std::rc::Rc;

use fermata_core::{Body, Fiber, Pool, PoolLimits, WaitContext, c_api};

use crate::{allocator, forward, library_context};

forward! {
    ASYNC_is_capable => is_capable() -> c_int;
    ASYNC_pause_job => pause_job() -> c_int;
    ASYNC_get_current_job => get_current_job() -> *mut Fiber;
    ASYNC_get_wait_ctx => get_wait_ctx(job: *mut Fiber) -> *const WaitContext;
    ASYNC_block_pause => block_pause();
    ASYNC_unblock_pause => unblock_pause();
}

#[unsafe(no_mangle)]
extern "C" fn ASYNC_init_thread(max_size: usize, init_size: usize) -> c_int {
    // An empty pool allocates nothing, so the allocator may still be chosen afterwards.
    let pool = if init_size == 0 { Pool::current() } else { pool() };
    pool.init(PoolLimits { max_size, init_size, stack_size: pool.limits().stack_size })
        .is_ok()
        .into()
}

#[unsafe(no_mangle)]
extern "C" fn ASYNC_cleanup_thread() {
    ASYNC_init_thread(0, 0);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ASYNC_start_job(
    job: *mut *mut Fiber,
    wait: *const WaitContext,
    result: *mut c_int,
    body: Option<Body>,
    args: *mut c_void,
    size: usize,
) -> c_int {
    // libssl tries again after `NO_JOBS`, and takes `ERR` for the end of the connection.
    let start = c_api::Start { wait, body, args, size, no_stack: c_api::NO_JOBS };
    // SAFETY: both functions have the same contract.
    unsafe { c_api::start_job_with(job, result, start, pool, library_context::resume) }
}

/// The thread's pool, set up with the process's allocator the first time.
#[inline]
fn pool() -> Rc<Pool> {
    let pool = Pool::current();
    if !pool.has_allocated() {
        allocator::apply_to(&pool);
    }
    pool
}
