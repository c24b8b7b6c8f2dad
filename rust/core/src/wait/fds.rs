//! A context's wait fds, and which have changed since its job was last resumed.

use std::ffi::c_void;

use super::WaitContext;
use crate::sys::RawFd;

/// Called for an fd that is still set when its context is freed.
pub type CleanupFn = unsafe extern "C" fn(
    wait: *const WaitContext,
    key: *const c_void,
    fd: RawFd,
    data: *mut c_void,
);

/// One wait fd. The key and data are opaque words.
#[derive(Clone, Copy, Debug)]
pub struct WaitFd {
    /// What its owner finds it by.
    pub key: usize,
    /// Readable when the job should be resumed.
    pub fd: RawFd,
    /// Anything its owner likes.
    pub data: usize,
    /// Who set it.
    pub owner: FdOwner,
}

/// Who set a wait fd, and so who cleans it up.
#[derive(Clone, Copy, Debug)]
pub enum FdOwner {
    /// C, with or without a cleanup routine.
    Native(Option<CleanupFn>),
    /// The host, which knows it by this number.
    Host(u32),
    /// The context itself, for its wakers.
    Context,
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    None,
    Added,
    Removed,
}

/// Oldest first; every query answers newest first, as libcrypto does.
#[derive(Default)]
pub(super) struct Fds(Vec<(WaitFd, Change)>);

impl Fds {
    pub(super) fn add(&mut self, fd: WaitFd) {
        self.0.push((fd, Change::Added));
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &WaitFd> {
        self.0.iter().rev().filter(|(_, change)| *change != Change::Removed).map(|(fd, _)| fd)
    }

    pub(super) fn clear(&mut self, key: usize) -> Option<WaitFd> {
        let index =
            self.0.iter().rposition(|(fd, change)| fd.key == key && *change != Change::Removed)?;
        let (fd, change) = &mut self.0[index];
        if *change == Change::Added {
            // Nobody was told of it, so nobody is told that it went.
            return Some(self.0.remove(index).0);
        }
        *change = Change::Removed;
        Some(*fd)
    }

    /// The added and the removed.
    pub(super) fn changes(&self) -> (Vec<RawFd>, Vec<RawFd>) {
        let list = |wanted| {
            let matching = self.0.iter().rev().filter(|(_, change)| *change == wanted);
            matching.map(|(entry, _)| entry.fd).collect()
        };
        (list(Change::Added), list(Change::Removed))
    }

    pub(super) fn forget_changes(&mut self) {
        self.0.retain_mut(|(_, change)| std::mem::replace(change, Change::None) != Change::Removed);
    }

    pub(super) fn pop_newest(&mut self) -> Option<WaitFd> {
        std::iter::from_fn(|| self.0.pop())
            .find_map(|(fd, change)| (change != Change::Removed).then_some(fd))
    }
}
