//! Who on this thread holds which lock.
//!
//! A lock cannot tell a thread's calls apart, and a recursive one would admit them all. So each
//! call records the locks that it takes. A lock that is still held when its call returns has no
//! holder.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::lock::Lock;

/// The job of a cooperative call, or [`OTHER_CODE`].
pub(super) type Holder = usize;
/// All that runs on the thread outside its cooperative calls.
pub(super) const OTHER_CODE: Holder = 0;

#[derive(Default)]
struct Notes {
    /// One entry for each acquisition. Most locks are released before their holder pauses, so the
    /// maps below stay empty and nothing is hashed.
    recent: Vec<(Holder, Lock)>,
    by_address: FxHashMap<usize, Vec<(Holder, Lock)>>,
    by_holder: FxHashMap<Holder, Vec<Lock>>,
}

/// How many entries are searched one by one.
const MAX_RECENT: usize = 16;

thread_local! {
    static NOTES: RefCell<Notes> = RefCell::default();
}

pub(super) fn add(holder: Holder, lock: Lock) {
    with_notes(|notes| {
        if notes.recent.len() == MAX_RECENT {
            for (holder, lock) in notes.recent.drain(..) {
                notes.by_address.entry(lock.address).or_default().push((holder, lock));
                notes.by_holder.entry(holder).or_default().push(lock);
            }
        }
        notes.recent.push((holder, lock));
    });
}

/// Records one unlock: of the caller's own hold if it has one, or else of another holder's.
pub(super) fn remove(caller: Holder, address: usize) {
    with_notes(|notes| {
        notes.remove(caller, address).or_else(|| {
            let (holder, _) = notes.at(address).next()?;
            notes.remove(holder, address)
        })
    });
}

/// Removes a holder's records, and returns its locks.
pub(super) fn remove_all(holder: Holder) -> Vec<Lock> {
    let locks = locks_of(holder);
    with_notes(|notes| locks.iter().for_each(|lock| _ = notes.remove(holder, lock.address)));
    locks
}

pub(super) fn locks_of(holder: Holder) -> Vec<Lock> {
    let collect = |notes: &mut Notes| {
        let recent = notes.recent.iter().filter(|(it, _)| *it == holder).map(|(_, lock)| lock);
        notes.by_holder.get(&holder).into_iter().flatten().chain(recent).copied().collect()
    };
    with_notes(collect).unwrap_or_default()
}

/// The holders that prevent taking `wanted`.
pub(super) fn excluding(wanted: Lock) -> Vec<Holder> {
    let collect = |notes: &mut Notes| {
        let entries = notes.at(wanted.address).filter(|(_, held)| held.excludes(wanted));
        entries.map(|(holder, _)| holder).collect()
    };
    with_notes(collect).unwrap_or_default()
}

/// Initialises the records, so that they outlive every thread-local that is first used later.
pub(super) fn prepare() {
    with_notes(|_| ());
}

impl Notes {
    fn at(&self, address: usize) -> impl Iterator<Item = (Holder, Lock)> {
        let recent = self.recent.iter().filter(move |(_, lock)| lock.address == address);
        recent.chain(self.by_address.get(&address).into_iter().flatten()).copied()
    }

    fn remove(&mut self, holder: Holder, address: usize) -> Option<()> {
        let is_it = |&(it, lock): &(Holder, Lock)| it == holder && lock.address == address;
        if let Some(index) = self.recent.iter().rposition(is_it) {
            self.recent.swap_remove(index);
            return Some(());
        }
        remove_from(&mut self.by_address, address, is_it)?;
        remove_from(&mut self.by_holder, holder, |lock| lock.address == address)
    }
}

fn remove_from<T>(
    lists: &mut FxHashMap<usize, Vec<T>>,
    key: usize,
    is_it: impl Fn(&T) -> bool,
) -> Option<()> {
    let list = lists.get_mut(&key)?;
    list.swap_remove(list.iter().position(is_it)?);
    if list.is_empty() {
        lists.remove(&key);
    }
    Some(())
}

/// `None` while the thread ends, or in a signal handler that has interrupted another use.
fn with_notes<T>(action: impl FnOnce(&mut Notes) -> T) -> Option<T> {
    NOTES.try_with(|notes| Some(action(&mut *notes.try_borrow_mut().ok()?))).ok()?
}
