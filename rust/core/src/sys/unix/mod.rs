#[cfg(target_os = "linux")]
mod epoll_sets;
pub(crate) mod fatal;
pub(super) mod fd;
#[cfg(not(target_os = "linux"))]
mod kqueue;
pub(super) mod library;
mod limits;
pub(crate) mod memory;
pub(super) mod poller;
pub(crate) mod signal_stack;
pub(super) mod stderr;
pub(crate) mod thread;

use std::io;

/// Turns a system call's -1 into its `errno`.
fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
