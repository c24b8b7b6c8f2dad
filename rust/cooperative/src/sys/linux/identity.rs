//! Detects whether an fd number still refers to the file that a thread began to wait for.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use libc::{ENOENT, EPOLL_CTL_ADD, EPOLL_CTL_MOD, epoll_event};

use super::descriptor::{Fd, File};
use super::errno::{Result, check};

pub(super) struct Identity {
    fd: Fd,
    file: File,
    /// Eventfds, timers and epoll sets all have one inode. So such a file is put in an epoll set,
    /// which knows its members by their files and does not keep them open.
    set: Option<OwnedFd>,
}

impl Identity {
    /// `None` if the fd is not open.
    pub(super) fn of(fd: Fd) -> Option<Self> {
        let file = fd.file().ok()?;
        Some(Self { fd, file, set: (file.kind == 0).then(|| set_of(fd)).flatten() })
    }

    pub(super) fn is_lost(&self) -> bool {
        let is_stranger = |set| control(set, EPOLL_CTL_MOD, self.fd) == Err(ENOENT);
        self.fd.file() != Ok(self.file) || self.set.as_ref().is_some_and(is_stranger)
    }
}

/// `None` if the system refuses, as it does when it has no more fds.
fn set_of(member: Fd) -> Option<OwnedFd> {
    // SAFETY: it takes no pointer, and the new fd has no other owner.
    let set = unsafe {
        OwnedFd::from_raw_fd(check(libc::epoll_create1(libc::EPOLL_CLOEXEC)).ok()? as c_int)
    };
    control(&set, EPOLL_CTL_ADD, member).ok().map(|_| set)
}

fn control(set: &OwnedFd, operation: c_int, member: Fd) -> Result<usize> {
    let mut nothing = epoll_event { events: 0, u64: 0 };
    // SAFETY: the event is readable.
    check(unsafe { libc::epoll_ctl(set.as_raw_fd(), operation, member.0, &mut nothing) })
}
