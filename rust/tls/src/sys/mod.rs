//! What this library needs of the system beyond `std`, mio and socket2.

#[cfg(target_os = "linux")]
mod linux;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod sockets;

#[cfg(target_os = "linux")]
pub(crate) use linux::{has_peer_closed, unsent};
pub(crate) use sockets::{find_socket, sockets_at, start_connecting};

/// Has `exit` call `handler`, ahead of those that are registered so far. False if it cannot.
pub(crate) fn at_exit(handler: extern "C" fn()) -> bool {
    // SAFETY: such a function cannot unwind, and this library is never unloaded.
    unsafe { libc::atexit(handler) == 0 }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn unsent(_socket: &mio::net::TcpStream) -> usize {
    0
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn has_peer_closed(_socket: &mio::net::TcpStream) -> bool {
    false
}
