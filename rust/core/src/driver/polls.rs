//! The watches of a job that waits for fds.

use std::io;
use std::time::Instant;

use fermata_internal::Wake;

use super::Driver;
use super::watches::Watcher;
use crate::sys::{self, PollFd, RawFd};

impl Driver {
    /// Wakes a job whenever one of the fds may have an event, and at the deadline. False if one of
    /// them is always ready.
    pub(crate) fn watch_for_job(
        &self,
        handle: u32,
        fds: &[PollFd],
        deadline: Option<Instant>,
        wake: Wake,
    ) -> io::Result<bool> {
        let (watches, watcher) = (&mut self.state.borrow_mut().watches, Watcher::Slot(handle));
        let mut are_watched = true;
        for entry in fds.iter().filter(|entry| entry.fd >= 0) {
            let events = entry.events & !sys::UNASKED;
            are_watched &= match wake {
                Wake::First => watches.queue_for_fd(watcher, entry.fd, events)?,
                Wake::All | Wake::Never => watches.add_fd(watcher, entry.fd, events)?,
            };
        }
        deadline.map_or(Ok(()), |deadline| watches.set_timer(watcher, deadline))?;
        // A host that resumes the job by hand may give no turn, in which the listener is armed.
        if self.is_resting.get() {
            watches.arm()?;
        }
        Ok(are_watched)
    }

    /// Continues a job's wait. Returns any of its fds whose number now refers to another file.
    pub(crate) fn renew_for_job(&self, handle: u32) -> Option<RawFd> {
        self.state.borrow_mut().watches.renew(Watcher::Slot(handle))
    }

    /// Asks the system whether an fd has been closed since the job began to wait for it.
    pub(crate) fn has_lost(&self, handle: u32, fd: RawFd) -> bool {
        self.state.borrow_mut().watches.has_lost(Watcher::Slot(handle), fd)
    }

    /// Whether the poller has said that the job's fd is readable, which is all that it asked.
    pub(crate) fn take_readable(&self, handle: u32) -> bool {
        self.state.borrow_mut().watches.take_readable(Watcher::Slot(handle))
    }

    pub(crate) fn unwatch_for_job(&self, handle: u32) {
        self.state.borrow_mut().watches.remove(Watcher::Slot(handle));
    }
}
