use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::check;
use crate::sys::Readability;

/// A non-blocking fd that is readable from [`signal`](Self::signal) until [`clear`](Self::clear).
pub struct SignalFd {
    reader: File,
    /// Where one fd cannot be both ends.
    writer: Option<File>,
}

impl SignalFd {
    /// Opens one that is not readable yet.
    #[cfg(target_os = "linux")]
    pub fn new() -> io::Result<Self> {
        use std::os::fd::FromRawFd;
        // SAFETY: eventfd takes no pointer.
        let fd = check(unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) })?;
        // SAFETY: the fd was just opened and has no other owner.
        Ok(Self { reader: unsafe { OwnedFd::from_raw_fd(fd) }.into(), writer: None })
    }

    /// Opens one that is not readable yet.
    #[cfg(not(target_os = "linux"))]
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = std::os::unix::net::UnixStream::pair()?;
        reader.set_nonblocking(true)?;
        writer.set_nonblocking(true)?;
        Ok(Self {
            reader: OwnedFd::from(reader).into(),
            writer: Some(OwnedFd::from(writer).into()),
        })
    }

    /// Its number.
    pub fn fd(&self) -> RawFd {
        self.reader.as_raw_fd()
    }

    /// Makes the fd readable.
    pub fn signal(&self) {
        // Fails only when full, and then it is readable already.
        let _ = self.writer.as_ref().unwrap_or(&self.reader).write(&1_u64.to_ne_bytes());
    }

    /// Resets the fd, and returns whether it had been signalled.
    pub fn clear(&self) -> bool {
        let mut buffer = [0; 256];
        let mut signalled = false;
        while let Ok(count @ 1..) = (&self.reader).read(&mut buffer) {
            signalled = true;
            if count < buffer.len() {
                break;
            }
        }
        signalled
    }
}

/// An entry of [`poll`].
pub type PollFd = libc::pollfd;

pub(crate) fn poll_fd(fd: RawFd, events: i16) -> PollFd {
    PollFd { fd, events, revents: 0 }
}

/// The events of a [`PollFd`] that waits to read.
pub(crate) const READABLE: i16 = libc::POLLIN;
pub(crate) const WRITABLE: i16 = libc::POLLOUT;
/// What a [`PollFd`] gets whether or not it asks.
pub(crate) const UNASKED: i16 = libc::POLLERR | libc::POLLHUP;
/// What a [`PollFd`] gets if its fd is not open.
pub(crate) const CLOSED: i16 = libc::POLLNVAL;

pub(crate) fn poll(fds: &mut [PollFd], timeout_ms: i32) -> io::Result<usize> {
    // SAFETY: the pointer and length are a slice's.
    let ready = check(unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, timeout_ms) })?;
    Ok(ready as usize)
}

/// A [`poll`] that does not wait, and that no signal interrupts.
pub(crate) fn poll_now(fds: &mut [PollFd]) -> io::Result<usize> {
    while !fds.is_empty() {
        match poll(fds, 0) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
    Ok(0)
}

pub(crate) fn cancelled() -> io::Error {
    io::Error::from_raw_os_error(libc::ECANCELED)
}

pub(crate) fn interrupted() -> io::Error {
    io::Error::from_raw_os_error(libc::EINTR)
}

/// Fails as a system call does: sets `errno`, and gives -1.
pub(crate) fn fail_with(error: io::Error) -> i32 {
    // SAFETY: the location is this thread's, for as long as it lives.
    unsafe { *super::thread::errno_location() = error.raw_os_error().unwrap_or(libc::EIO) };
    -1
}

pub(crate) fn readability(fd: RawFd) -> Readability {
    #[cfg(target_os = "linux")]
    const HUNG_UP: libc::c_short = libc::POLLHUP | libc::POLLERR | libc::POLLRDHUP;
    #[cfg(not(target_os = "linux"))]
    const HUNG_UP: libc::c_short = libc::POLLHUP | libc::POLLERR;

    let mut entry = [PollFd { fd, events: READABLE | HUNG_UP, revents: 0 }];
    if let Err(error) = poll_now(&mut entry) {
        return Readability::Failed(error);
    }
    match entry[0].revents {
        0 => Readability::WouldBlock,
        events if events & CLOSED != 0 => {
            Readability::Failed(io::Error::from_raw_os_error(libc::EBADF))
        }
        events if events & HUNG_UP != 0 && !has_unread_bytes(fd) => Readability::Exhausted,
        _ => Readability::Readable,
    }
}

fn has_unread_bytes(fd: RawFd) -> bool {
    let mut count: libc::c_int = 0;
    // SAFETY: FIONREAD writes one int through the pointer.
    check(unsafe { libc::ioctl(fd, libc::FIONREAD, &mut count) }).is_ok() && count > 0
}
