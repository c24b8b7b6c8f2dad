//! What this library needs of the system beyond `std`, mio and socket2.

#[cfg(target_os = "linux")]
mod hold;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod not_linux;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod sockets;

#[cfg(target_os = "linux")]
pub(crate) use self::{hold::*, linux::*};
#[cfg(not(target_os = "linux"))]
pub(crate) use not_linux::*;
pub(crate) use sockets::{find_socket, sockets_at, start_connecting};

/// Has `exit` call `handler`, ahead of those that are registered so far. False if it cannot.
pub(crate) fn at_exit(handler: extern "C" fn()) -> bool {
    // SAFETY: such a function cannot unwind, and this library is never unloaded.
    unsafe { libc::atexit(handler) == 0 }
}
