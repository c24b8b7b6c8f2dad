//! Waiting for a thread to end. Only the kernel says when it has, so a pooled thread does the join.

use std::ffi::{c_int, c_void};
use std::ptr::{null_mut, with_exposed_provenance_mut};
use std::sync::{Arc, OnceLock};

use fermata_internal::internal;
use libc::{EBUSY, pthread_t};

use crate::sys::system::caller::Caller;
use crate::sys::system::deadlock::THREAD_END;
use crate::sys::system::hook::hooks;
use crate::sys::system::wait::Deadline;
use crate::sys::system::{queue, scope};

const STACK_SIZE: usize = 64 << 10;

unsafe extern "C" {
    /// musl has it too, though the `libc` crate does not say so.
    fn pthread_tryjoin_np(thread: pthread_t, result: *mut *mut c_void) -> c_int;
}

hooks! {
    if scope::has_calls;

    fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
        // SAFETY: the library passes a thread that it may join, and null or a place for the result.
        Caller::with(|caller| unsafe {
            (thread != libc::pthread_self()).then_some(())?;
            let attempt = || Some(pthread_tryjoin_np(thread, result)).filter(|&it| it != EBUSY);
            attempt().or_else(|| join_on_pool(caller, thread, result)).or_else(|| {
                caller.retry(&THREAD_END, thread as usize, None, Deadline::NEVER, attempt)
            })
        })
    }
}

struct Join {
    thread: usize,
    /// The error and the thread's result, or `None` if the pool had no thread.
    outcome: OnceLock<Option<(c_int, usize)>>,
}

/// # Safety
/// As for `pthread_join`.
unsafe fn join_on_pool(
    caller: Caller<'_>,
    thread: pthread_t,
    result: *mut *mut c_void,
) -> Option<c_int> {
    let join = Arc::new(Join { thread: thread as usize, outcome: OnceLock::new() });
    let shared = Arc::into_raw(join.clone());
    // SAFETY: the task gets its own reference, and the caller vouches for the thread.
    unsafe { (internal().run_on_pool)(run, shared.cast_mut().cast(), STACK_SIZE) };
    let look = || join.outcome.get().copied();
    let (error, value) =
        caller.retry(&THREAD_END, shared.addr(), None, Deadline::NEVER, look)??;
    if error == 0 && !result.is_null() {
        // SAFETY: the caller vouches for the place.
        unsafe { *result = with_exposed_provenance_mut(value) };
    }
    Some(error)
}

unsafe extern "C" fn run(data: *mut c_void, error: c_int) {
    // SAFETY: it is the reference that was made for this task.
    let join = unsafe { Arc::from_raw(data.cast::<Join>()) };
    join.outcome.get_or_init(|| {
        let mut value = null_mut();
        // SAFETY: the library has asked for this thread to be joined.
        let joined =
            (error == 0).then(|| unsafe { libc::pthread_join(join.thread as _, &mut value) });
        Some((joined?, value.expose_provenance()))
    });
    queue::prompt(data.addr());
}
