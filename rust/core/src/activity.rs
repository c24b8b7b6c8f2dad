//! What a paused job waits for, and since when. Only dumps read it.

use std::cell::Cell;

use fermata_internal::NamedWait;

use crate::sys::{self, PollFd, RawFd};

/// What a job has asked the core to wait for.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(u8)]
pub enum Awaited {
    /// Nothing: it has only paused.
    #[default]
    None,
    /// Offloaded work.
    Offload,
    /// A time.
    Sleep,
    /// One fd, to become readable.
    Read,
    /// One fd, to become writable.
    Write,
    /// One fd, for any other events.
    Poll,
    /// Several fds.
    PollMany,
}

#[derive(Default)]
pub(crate) struct Activity {
    /// By the thread's coarse clock.
    pub(crate) paused_at: Cell<u64>,
    pub(crate) awaited: Cell<Awaited>,
    /// The first fd of `awaited`.
    pub(crate) fd: Cell<RawFd>,
    /// A library's own wait, which may take many pauses, and when it began.
    pub(crate) named: Cell<Option<&'static NamedWait>>,
    pub(crate) named_at: Cell<u64>,
}

impl Activity {
    #[inline]
    pub(crate) fn note_poll(&self, fds: &[PollFd]) {
        self.fd.set(fds.first().map_or(-1, |entry| entry.fd));
        self.awaited.set(match fds {
            [] => Awaited::Sleep,
            [only] => match (only.events & sys::READABLE != 0, only.events & sys::WRITABLE != 0) {
                (true, false) => Awaited::Read,
                (false, true) => Awaited::Write,
                _ => Awaited::Poll,
            },
            _ => Awaited::PollMany,
        });
    }
}
