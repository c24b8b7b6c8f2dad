//! What a thread's calls have lately found out about fds, by their numbers.
//!
//! Anything may close an fd or change its flags unseen. So all of this only chooses which system
//! call to make first, and a wrong guess costs time but never changes a result.

use std::cell::{Cell, RefCell};

use super::descriptor::Fd;

/// A socket is taken to block once this many waits in a row have found that it does. Each wrong
/// guess makes it 16 times as many.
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

/// Notes the fd that is being written, or that something else is being done. Gives what was noted
/// before: a read of that fd is likely to wait for a reply.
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

/// Notes whether a socket's read was found to block, and for a good while.
pub(super) fn note_blocking(fd: Fd, does_block: bool) {
    change(fd, |entry| {
        entry.wrong_guesses += u8::from(!does_block && entry.is_likely_to_block());
        entry.streak = if does_block { entry.streak.saturating_add(1) } else { 0 };
    });
}

/// The number stands for a new connection.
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
