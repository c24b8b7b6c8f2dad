//! What [`poll`](crate::poll) waits for.

#[cfg(unix)]
use std::os::fd::RawFd;
#[cfg(windows)]
use std::os::windows::io::RawSocket as RawFd;

/// The system's `struct pollfd`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct PollFd {
    /// The fd, or on Windows a socket or a handle. A negative one is passed over.
    pub fd: RawFd,
    /// What to wait for.
    pub events: i16,
    /// What has happened, which may also be an error or a hang-up.
    pub revents: i16,
}

impl PollFd {
    /// Waits for `POLLIN`.
    pub fn readable(fd: RawFd) -> Self {
        Self { fd, events: if cfg!(windows) { 0x100 } else { 1 }, revents: 0 }
    }

    /// Waits for `POLLOUT`.
    pub fn writable(fd: RawFd) -> Self {
        Self { fd, events: if cfg!(windows) { 0x10 } else { 4 }, revents: 0 }
    }
}
