use std::ffi::{c_int, c_void};
use std::sync::Arc;

use super::put;
use crate::sys::RawFd;
use crate::wait::{Callback, CallbackFn, CleanupFn, FdOwner, WaitFd, status};
use crate::{Pool, WaitContext};

pub extern "C" fn wait_ctx_new() -> *const WaitContext {
    let wait = Pool::current().new_wait_context();
    wait.mark_owned_by_c();
    Arc::into_raw(wait)
}

pub unsafe extern "C" fn wait_ctx_free(wait: *const WaitContext) {
    // SAFETY: by the module's contract it is null or a living context.
    let Some(context) = (unsafe { wait.as_ref() }) else { return };
    if context.take_from_c() {
        // SAFETY: this takes back, once, the count that `wait_ctx_new` gave out.
        unsafe { Arc::from_raw(wait) }.close();
    } else {
        context.ask_host_to_close();
    }
}

pub unsafe extern "C" fn wait_ctx_set_wait_fd(
    wait: Option<&WaitContext>,
    key: *const c_void,
    fd: RawFd,
    data: *mut c_void,
    cleanup: Option<CleanupFn>,
) -> c_int {
    let entry =
        WaitFd { key: key as usize, fd, data: data as usize, owner: FdOwner::Native(cleanup) };
    // SAFETY: by the module's contract the cleanup routine is sound to call.
    wait.is_some_and(|wait| fd >= 0 && unsafe { wait.set_fd(entry) }).into()
}

pub unsafe extern "C" fn wait_ctx_get_fd(
    wait: Option<&WaitContext>,
    key: *const c_void,
    fd: *mut RawFd,
    data: *mut *mut c_void,
) -> c_int {
    let Some(entry) = wait.and_then(|wait| wait.get_fd(key as usize)) else { return 0 };
    // SAFETY: by the module's contract each is null or writable.
    unsafe {
        put(fd, entry.fd);
        put(data, entry.data as _);
    }
    1
}

pub unsafe extern "C" fn wait_ctx_get_all_fds(
    wait: Option<&WaitContext>,
    fds: *mut RawFd,
    count: *mut usize,
) -> c_int {
    let Some(wait) = wait else { return 0 };
    let all: Vec<RawFd> = wait.all_fds().iter().map(|entry| entry.fd).collect();
    // SAFETY: by the module's contract the array is null or large enough.
    unsafe { put_list(&all, fds, count) };
    1
}

pub unsafe extern "C" fn wait_ctx_get_changed_fds(
    wait: Option<&WaitContext>,
    added: *mut RawFd,
    added_count: *mut usize,
    removed: *mut RawFd,
    removed_count: *mut usize,
) -> c_int {
    let Some(changes) = wait.map(WaitContext::changed_fds) else { return 0 };
    // SAFETY: by the module's contract each array is null or large enough.
    unsafe {
        put_list(&changes.0, added, added_count);
        put_list(&changes.1, removed, removed_count);
    }
    1
}

pub extern "C" fn wait_ctx_clear_fd(wait: Option<&WaitContext>, key: *const c_void) -> c_int {
    wait.and_then(|wait| wait.clear_fd(key as usize)).is_some().into()
}

pub unsafe extern "C" fn wait_ctx_set_callback(
    wait: Option<&WaitContext>,
    function: Option<CallbackFn>,
    arg: *mut c_void,
) -> c_int {
    let callback = function.map_or(Callback::None, |function| Callback::Native(function, arg as _));
    // SAFETY: by the module's contract the callback is sound to call from any thread.
    wait.map(|wait| unsafe { wait.set_callback(callback) }).is_some().into()
}

pub unsafe extern "C" fn wait_ctx_get_callback(
    wait: Option<&WaitContext>,
    function: *mut Option<CallbackFn>,
    arg: *mut *mut c_void,
) -> c_int {
    let Some(callback) = wait.and_then(WaitContext::native_callback) else { return 0 };
    // SAFETY: by the module's contract each is null or writable.
    unsafe {
        put(function, Some(callback.0));
        put(arg, callback.1 as _);
    }
    1
}

pub extern "C" fn wait_ctx_set_status(wait: Option<&WaitContext>, status: c_int) -> c_int {
    let is_known = (status::UNSUPPORTED..=status::AGAIN).contains(&status);
    wait.filter(|_| is_known).map(|wait| wait.set_status(status)).is_some().into()
}

pub extern "C" fn wait_ctx_get_status(wait: Option<&WaitContext>) -> c_int {
    wait.map_or(status::UNSUPPORTED, WaitContext::status)
}

unsafe fn put_list(list: &[RawFd], array: *mut RawFd, count: *mut usize) {
    // SAFETY: the caller passes a count that is null or writable, and an array that is null or
    // large enough for the list.
    unsafe {
        put(count, list.len());
        if !array.is_null() {
            array.copy_from_nonoverlapping(list.as_ptr(), list.len());
        }
    }
}
