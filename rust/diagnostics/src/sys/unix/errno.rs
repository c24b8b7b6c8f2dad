use std::ffi::c_int;
use std::io;

#[cfg(target_os = "linux")]
use libc::__errno_location as location;
#[cfg(not(target_os = "linux"))]
use libc::__error as location;

/// Turns a system call's -1 into its `errno`.
pub(super) fn check(result: c_int) -> io::Result<c_int> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Runs the body of a signal handler, which must leave `errno` as it was.
pub(super) fn preserving(body: impl FnOnce()) {
    // SAFETY: the place is this thread's own.
    let saved = unsafe { *location() };
    body();
    // SAFETY: as above.
    unsafe { *location() = saved };
}
