//! `ASYNC_WAIT_CTX_new(3)`.

use std::ffi::{c_int, c_void};

use fermata_core::WaitContext;
use fermata_core::wait::{CallbackFn, CleanupFn, FdOwner, WaitFd};

use crate::forward;

type Ctx<'a> = Option<&'a WaitContext>;

forward! {
    ASYNC_WAIT_CTX_new => wait_ctx_new() -> *const WaitContext;
    ASYNC_WAIT_CTX_free => wait_ctx_free(wait: *const WaitContext);
    ASYNC_WAIT_CTX_get_fd =>
        wait_ctx_get_fd(wait: Ctx, key: *const c_void, fd: *mut c_int, data: *mut *mut c_void) -> c_int;
    ASYNC_WAIT_CTX_get_all_fds =>
        wait_ctx_get_all_fds(wait: Ctx, fds: *mut c_int, count: *mut usize) -> c_int;
    ASYNC_WAIT_CTX_get_changed_fds => wait_ctx_get_changed_fds(
        wait: Ctx, added: *mut c_int, adds: *mut usize, removed: *mut c_int, removals: *mut usize
    ) -> c_int;
    ASYNC_WAIT_CTX_clear_fd => wait_ctx_clear_fd(wait: Ctx, key: *const c_void) -> c_int;
    ASYNC_WAIT_CTX_set_callback =>
        wait_ctx_set_callback(wait: Ctx, function: Option<CallbackFn>, arg: *mut c_void) -> c_int;
    ASYNC_WAIT_CTX_get_callback =>
        wait_ctx_get_callback(wait: Ctx, function: *mut Option<CallbackFn>, arg: *mut *mut c_void) -> c_int;
    ASYNC_WAIT_CTX_get_status => wait_ctx_get_status(wait: Ctx) -> c_int;
}

// Unlike `fermata.h`, libcrypto stores any fd and any status.

#[unsafe(no_mangle)]
unsafe extern "C" fn ASYNC_WAIT_CTX_set_wait_fd(
    wait: Ctx,
    key: *const c_void,
    fd: c_int,
    data: *mut c_void,
    cleanup: Option<CleanupFn>,
) -> c_int {
    let entry = WaitFd { key: key as _, fd, data: data as _, owner: FdOwner::Native(cleanup) };
    // SAFETY: the program vouches for its cleanup routine.
    wait.is_some_and(|wait| unsafe { wait.set_fd(entry) }).into()
}

#[unsafe(no_mangle)]
extern "C" fn ASYNC_WAIT_CTX_set_status(wait: Ctx, status: c_int) -> c_int {
    wait.map(|wait| wait.set_status(status)).is_some().into()
}
