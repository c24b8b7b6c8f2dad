//! What each of a thread's isolates owns in one library.

use std::cell::Cell;
use std::ptr::NonNull;

/// A thread's hosts: one for each copy of the package in each isolate, since a thread may run
/// several isolates in turn. Each library decides when a host ends, and how to clean it up.
///
/// It is one word, which is zero when it is empty, so that a library can keep it wherever is
/// quickest to reach. Dropping it leaks its hosts.
#[repr(transparent)]
pub struct Registry<T>(Cell<Option<NonNull<Entry<T>>>>);

/// A host, which stays at one address until this is dropped or taken apart.
pub struct Entry<T> {
    id: u32,
    older: Registry<T>,
    /// What the isolate owns.
    pub host: T,
}

impl<T: 'static> Registry<T> {
    /// An empty one.
    #[allow(clippy::new_without_default, reason = "it is only made in constants")]
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }

    /// Adds a host under a number that no other has.
    pub fn insert(&self, id: u32, host: T) {
        let entry = Box::new(Entry { id, older: Self(self.0.clone()), host });
        self.0.set(Some(Box::leak(entry).into()));
    }

    /// The host with that number.
    #[inline(always)]
    pub fn find(&self, id: u32) -> Option<&'static T> {
        self.entries().find(|entry| entry.id == id).map(|entry| &entry.host)
    }

    /// The hosts, newest first.
    #[inline(always)]
    pub fn hosts(&self) -> impl Iterator<Item = &'static T> + use<T> {
        self.entries().map(|entry| &entry.host)
    }

    /// Takes a host out.
    ///
    /// # Safety
    /// No reference to it may be used again, nor any earlier result of [`hosts`](Self::hosts).
    pub unsafe fn remove(&self, id: u32) -> Option<Box<Entry<T>>> {
        let mut link = self;
        while link.newest()?.id != id {
            link = &link.newest()?.older;
        }
        let entry = link.0.replace(link.newest()?.older.0.get())?;
        // SAFETY: it is the box of `insert`, has left the list, and the caller rules out other
        // uses.
        Some(unsafe { Box::from_raw(entry.as_ptr()) })
    }

    #[inline(always)]
    fn newest(&self) -> Option<&'static Entry<T>> {
        // SAFETY: only `remove` frees an entry, and its caller vouches for the references.
        self.0.get().map(|entry| unsafe { entry.as_ref() })
    }

    #[inline(always)]
    fn entries(&self) -> impl Iterator<Item = &'static Entry<T>> + use<T> {
        std::iter::successors(self.newest(), |entry| entry.older.newest())
    }
}
