//! A per-thread cache of what calls have learned about fds, indexed by fd number.
//!
//! Any code may close an fd or change its flags without a hook seeing it. So the cache only chooses
//! which system call to make first, and a wrong guess costs time but never changes a result.

use std::cell::{Cell, RefCell};

use super::descriptor::Fd;

/// A socket is assumed to block after this many consecutive waits have found that it does. Each
/// wrong guess multiplies the number by 16.
const STREAK: u32 = 8;

#[derive(Clone, Copy, Default)]
struct Entry {
    is_socket: bool,
    wrong_guesses: u8,
    streak: u32,
}

thread_local! {
    static ENTRIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
    static LAST_WRITTEN: Cell<Option<Fd>> = const { Cell::new(None) };
}

/// Records the fd that is being written, or `None` for any other operation. Returns the previous
/// value: a read of that fd is likely to wait for a reply.
pub(super) fn replace_written(fd: Option<Fd>) -> Option<Fd> {
    LAST_WRITTEN.replace(fd)
}

pub(super) fn was_socket(fd: Fd) -> bool {
    entry(fd).is_socket
}

pub(super) fn note_socket(fd: Fd, is_socket: bool) {
    change(fd, |entry| entry.is_socket = is_socket);
}

pub(super) fn is_likely_to_block(fd: Fd) -> bool {
    entry(fd).is_likely_to_block()
}

/// Records whether a socket's read was found to be blocking, with a long timeout or none.
pub(super) fn note_blocking(fd: Fd, does_block: bool) {
    change(fd, |entry| {
        entry.wrong_guesses += u8::from(!does_block && entry.is_likely_to_block());
        entry.streak = if does_block { entry.streak.saturating_add(1) } else { 0 };
    });
}

/// Records that the fd is a new connection.
pub(super) fn note_new(fd: Fd) {
    change(fd, |entry| entry.streak = 0);
}

impl Entry {
    fn is_likely_to_block(self) -> bool {
        u64::from(self.streak) >= u64::from(STREAK) << (4 * self.wrong_guesses)
    }
}

fn entry(fd: Fd) -> Entry {
    let find = |all: &RefCell<Vec<Entry>>| all.try_borrow().ok()?.get(fd.0 as usize).copied();
    ENTRIES.try_with(find).ok().flatten().unwrap_or_default()
}

/// The fd must have been open, which bounds the table.
fn change(fd: Fd, change: impl FnOnce(&mut Entry)) {
    let _ = ENTRIES.try_with(|all| {
        let (mut all, index) = (all.try_borrow_mut().ok()?, usize::try_from(fd.0).ok()?);
        if all.len() <= index {
            all.resize(index + 1, Entry::default());
        }
        all.get_mut(index).map(change)
    });
}
