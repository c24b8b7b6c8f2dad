//! Watched fds that are themselves epoll sets, which are asked with `poll`.
//!
//! Linux limits the paths from a file to the sets that hold it through nested sets. Inside the
//! poller's set, a hundred sets that share one fd would reach that limit, and fail their owners.

use std::io;
use std::os::fd::RawFd;

use super::fd::{PollFd, READABLE, SignalFd, poll_fd, poll_now};
use crate::sys::Watched;

pub(super) struct EpollSets {
    /// It never has an event. A set that holds it has been seen before, which no inode could tell.
    marker: SignalFd,
    /// Whether each is still to be reported: as with any other fd, that is done once.
    armed: rustc_hash::FxHashMap<RawFd, bool>,
}

impl EpollSets {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { marker: SignalFd::new()?, armed: Default::default() })
    }

    pub(super) fn has(&self, fd: RawFd) -> bool {
        self.armed.contains_key(&fd)
    }

    /// `None` if it is no epoll set.
    pub(super) fn watch(&mut self, fd: RawFd) -> Option<Watched> {
        let was_watched = self.armed.remove(&fd).is_some();
        let (marker, mut event) = (self.marker.fd(), libc::epoll_event { events: 0, u64: 0 });
        // SAFETY: the event is readable.
        let added = unsafe { libc::epoll_ctl(fd, libc::EPOLL_CTL_ADD, marker, &mut event) };
        let was_marked = match super::check(added) {
            Ok(_) => false,
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => true,
            Err(_) => return None,
        };
        self.armed.insert(fd, true);
        Some(if was_watched && was_marked { Watched::Again } else { Watched::Anew })
    }

    pub(super) fn renew(&mut self, fd: RawFd) {
        self.armed.entry(fd).and_modify(|is_armed| *is_armed = true);
    }

    pub(super) fn release(&mut self, fd: RawFd) {
        self.armed.remove(&fd);
    }

    /// What to `poll` for.
    pub(super) fn entries(&self) -> Vec<PollFd> {
        let armed = self.armed.iter().filter(|&(_, &is_armed)| is_armed);
        armed.map(|(&fd, _)| poll_fd(fd, READABLE)).collect()
    }

    /// As `Poller::collect`.
    pub(super) fn collect(&mut self, fds: &mut Vec<(RawFd, bool)>) -> io::Result<()> {
        let mut entries = self.entries();
        poll_now(&mut entries)?;
        for entry in entries.iter().filter(|entry| entry.revents != 0) {
            self.armed.insert(entry.fd, false);
            fds.push((entry.fd, false));
        }
        Ok(())
    }
}
