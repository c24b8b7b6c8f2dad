//! Fallbacks for systems where `linux.rs` and `hold.rs` do not apply.

use mio::net::TcpStream;
use socket2::Socket;

/// How many bytes that were written are still in the kernel; 0 if that cannot be known.
#[cfg(target_vendor = "apple")]
pub(crate) fn unacknowledged(socket: &TcpStream) -> usize {
    let fd = std::os::fd::AsRawFd::as_raw_fd(socket);
    let (mut count, mut size) = (0_i32, 4);
    // SAFETY: the socket is open, and this option is one `int`.
    let result = unsafe {
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_NWRITE, (&raw mut count).cast(), &mut size)
    };
    if result == 0 { count as usize } else { 0 }
}

#[cfg(not(target_vendor = "apple"))]
pub(crate) fn unacknowledged(_socket: &TcpStream) -> usize {
    0
}

pub(crate) fn has_peer_closed(_socket: &TcpStream) -> bool {
    false
}

pub(crate) fn pace(_listener: &Socket) -> std::io::Result<()> {
    Ok(())
}

#[derive(Default)]
pub(crate) struct Hold {}

impl Hold {
    pub(crate) fn take(&mut self, _near: &TcpStream) {}

    pub(crate) fn is_held(&self) -> bool {
        false
    }

    pub(crate) fn review(&mut self) {}
}
