//! Facts that epoll reports when an fd is registered, but that need extra calls with kqueue.

use std::os::fd::RawFd;
use std::{io, mem, ptr};

use super::check;

/// Whether the queue has the file that `fd` is now. It forgets one that is closed.
pub(super) fn has(queue: RawFd, fd: RawFd) -> bool {
    [libc::EVFILT_READ, libc::EVFILT_WRITE].into_iter().any(|filter| {
        // A change without `EV_ADD` fails for an event that is not there. Any change sets the
        // token.
        let (ident, udata) = (fd as usize, fd as usize as _);
        // SAFETY: all zeros is a valid `kevent`. The call reads one, and its output list is empty.
        unsafe {
            let change =
                libc::kevent { ident, filter, flags: libc::EV_ENABLE, udata, ..mem::zeroed() };
            libc::kevent(queue, &change, 1, ptr::null_mut(), 0, ptr::null()) == 0
        }
    })
}

/// A kqueue takes a regular file, but is silent at its end, where a read does not block either.
pub(super) fn is_file(fd: RawFd) -> io::Result<bool> {
    // SAFETY: all zeros is a valid `stat`, which the call only fills in.
    unsafe {
        let mut status: libc::stat = mem::zeroed();
        check(libc::fstat(fd, &mut status))?;
        Ok(matches!(status.st_mode & libc::S_IFMT, libc::S_IFREG | libc::S_IFDIR))
    }
}
