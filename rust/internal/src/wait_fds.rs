//! A context's wait fds, and which have changed since its job was last resumed.

use std::ffi::c_int;

/// One wait fd. The key and data are opaque words.
#[derive(Clone, Copy, Debug)]
pub struct WaitFd<Owner> {
    /// What its owner finds it by.
    pub key: usize,
    /// Readable when the job should be resumed.
    pub fd: c_int,
    /// Anything its owner likes.
    pub data: usize,
    /// Who cleans it up.
    pub owner: Owner,
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    None,
    Added,
    Removed,
}

/// Oldest first; every query answers newest first, as libcrypto does.
pub struct WaitFds<Owner>(Vec<(WaitFd<Owner>, Change)>);

impl<Owner> Default for WaitFds<Owner> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Owner: Copy> WaitFds<Owner> {
    /// Sets an fd, beside any other with its key.
    pub fn add(&mut self, fd: WaitFd<Owner>) {
        self.0.push((fd, Change::Added));
    }

    /// Those that are set.
    pub fn live(&self) -> impl Iterator<Item = &WaitFd<Owner>> {
        self.0.iter().rev().filter(|(_, change)| *change != Change::Removed).map(|(fd, _)| fd)
    }

    /// Removes the newest with this key.
    pub fn clear(&mut self, key: usize) -> Option<WaitFd<Owner>> {
        let index =
            self.0.iter().rposition(|(fd, change)| fd.key == key && *change != Change::Removed)?;
        let (fd, change) = &mut self.0[index];
        if *change == Change::Added {
            // The fd was never reported as added, so it is not reported as removed.
            return Some(self.0.remove(index).0);
        }
        *change = Change::Removed;
        Some(*fd)
    }

    /// The added and the removed.
    pub fn changes(&self) -> (Vec<c_int>, Vec<c_int>) {
        let list = |wanted| {
            let matching = self.0.iter().rev().filter(|(_, change)| *change == wanted);
            matching.map(|(entry, _)| entry.fd).collect()
        };
        (list(Change::Added), list(Change::Removed))
    }

    /// Starts new lists of changes, as the job is resumed.
    pub fn forget_changes(&mut self) {
        self.0.retain_mut(|(_, change)| std::mem::replace(change, Change::None) != Change::Removed);
    }

    /// Takes the next to clean up.
    pub fn pop_newest(&mut self) -> Option<WaitFd<Owner>> {
        std::iter::from_fn(|| self.0.pop())
            .find_map(|(fd, change)| (change != Change::Removed).then_some(fd))
    }
}
