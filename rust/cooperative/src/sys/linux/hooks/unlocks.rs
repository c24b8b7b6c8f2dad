//! Releasing locks. Any thread may release a lock that calls are waiting for.

use std::ffi::{c_int, c_void};

use crate::sys::system::hook::hooks;
use crate::sys::system::{caller, forward, scope};

hooks! {
    if scope::is_live;

    fn pthread_mutex_unlock(lock: *mut c_void) -> c_int {
        // SAFETY: it is the library's own call.
        released(lock, unsafe { pthread_mutex_unlock::plain(lock) })
    }

    fn pthread_rwlock_unlock(lock: *mut c_void) -> c_int {
        // SAFETY: it is the library's own call.
        released(lock, unsafe { pthread_rwlock_unlock::plain(lock) })
    }

    fn pthread_spin_unlock(lock: *mut c_void) -> c_int {
        // SAFETY: it is the library's own call.
        released(lock, unsafe { pthread_spin_unlock::plain(lock) })
    }

    fn mtx_unlock(lock: *mut c_void) -> c_int {
        // SAFETY: it is the library's own call.
        released(lock, unsafe { mtx_unlock::plain(lock) })
    }

    fn __cxa_guard_release(guard: *mut c_void) -> () {
        // SAFETY: it is the library's own call.
        unsafe { __cxa_guard_release::plain(guard) };
        released(guard, ())
    }

    fn __cxa_guard_abort(guard: *mut c_void) -> () {
        // SAFETY: it is the library's own call.
        unsafe { __cxa_guard_abort::plain(guard) };
        released(guard, ())
    }
}

#[inline(always)]
fn released<T>(lock: *mut c_void, result: T) -> Option<T> {
    caller::released(lock.addr());
    if scope::has_calls() && forward::is_forwarding() {
        forward::stop_if_spared();
    }
    Some(result)
}
