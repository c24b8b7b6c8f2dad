//! The calls that OpenSSL does not have.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::slice;

use super::bytes;
use crate::engine::{self, WorkFn};
use crate::sys::{self, PollFd};
use crate::wait::Waker;
use crate::{Fiber, current};

pub extern "C" fn can_pause() -> c_int {
    current::can_pause().into()
}

pub extern "C" fn pin_stack() {
    current::with(|fiber| fiber.is_pinned.set(true));
}

pub unsafe extern "C" fn set_job_name(name: *const c_char) {
    current::with(|fiber| fiber.header.name.set(fiber.name().given(name)));
}

pub unsafe extern "C" fn exit_job(result: c_int) -> c_int {
    // SAFETY: this is the running job, and by the module's contract its frames may be dropped.
    current::with(|fiber| unsafe { fiber.exit(result) });
    0
}

pub extern "C" fn get_args_size() -> usize {
    current::with(Fiber::args_len).unwrap_or(0)
}

pub unsafe extern "C" fn set_output(start: *const c_void, size: usize) -> c_int {
    // SAFETY: by the module's contract it is null or holds `size` bytes.
    current::set_output(unsafe { bytes(start, size) }).into()
}

pub unsafe extern "C" fn set_error(message: *const c_char) -> c_int {
    // SAFETY: by the module's contract it is null or a C string.
    let message = if message.is_null() { c"" } else { unsafe { CStr::from_ptr(message) } };
    current::set_error(message.to_string_lossy().into_owned()).into()
}

pub unsafe extern "C" fn offload(work: Option<WorkFn>, data: *mut c_void) -> c_int {
    // SAFETY: by the module's contract the work is sound to run on any thread.
    work.is_some_and(|work| unsafe { engine::offload(work, data) }).into()
}

pub unsafe extern "C" fn poll(fds: *mut PollFd, count: usize, timeout_ms: c_int) -> c_int {
    let fds = match fds.is_null() {
        true => &mut [],
        // SAFETY: by the module's contract it holds `count` entries.
        false => unsafe { slice::from_raw_parts_mut(fds, count) },
    };
    crate::poll(fds, timeout_ms).map_or_else(sys::fail_with, |ready| ready as c_int)
}

pub extern "C" fn waker_new() -> Option<Box<Waker>> {
    current::waker().ok().flatten().map(Box::new)
}

pub unsafe extern "C" fn waker_wake(waker: *const Waker) {
    // The woken job may free the waker before this returns, so it is not borrowed meanwhile.
    // SAFETY: by the module's contract it is null or a living waker.
    unsafe { waker.as_ref() }.map(Waker::detach).inspect(|sleeper| sleeper.interrupt());
}

pub extern "C" fn waker_free(waker: Option<Box<Waker>>) {
    drop(waker);
}
