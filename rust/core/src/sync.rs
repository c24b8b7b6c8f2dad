//! The synchronisation primitives of the wake-up protocol. In this crate's unit tests they are
//! loom's, which tries every order in which threads can use them.

use std::sync::PoisonError;
pub(crate) use std::sync::atomic::Ordering;
#[cfg(not(test))]
use std::{sync as backend, thread};

pub(crate) use backend::MutexGuard;
pub(crate) use backend::atomic::AtomicBool;
#[cfg(test)]
use loom::{sync as backend, thread};
pub(crate) use thread::yield_now;

/// Defines a mutex that ignores poisoning: no foreign code runs under one, and each update is
/// whole.
macro_rules! mutex {
    ($name:ident, $($backend:ident)::+) => {
        #[derive(Default)]
        pub(crate) struct $name<T>($($backend)::+::Mutex<T>);

        impl<T> $name<T> {
            pub(crate) fn new(value: T) -> Self {
                Self($($backend)::+::Mutex::new(value))
            }

            pub(crate) fn lock(&self) -> $($backend)::+::MutexGuard<'_, T> {
                self.0.lock().unwrap_or_else(PoisonError::into_inner)
            }
        }
    };
}

mutex!(Mutex, backend);
// For statics, which outlive a run of a loom model.
mutex!(StaticMutex, std::sync);

/// Tells the calling thread from all other living threads.
pub(crate) fn thread_id() -> usize {
    #[cfg(test)]
    return std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, thread::current().id())
        as _;
    #[cfg(not(test))]
    crate::sys::thread::id()
}
