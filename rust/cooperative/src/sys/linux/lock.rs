//! The C library's kinds of lock, and what can be done to each without blocking.

use std::ffi::{c_int, c_void};
use std::mem::zeroed;
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use libc::{CLOCK_REALTIME, EBUSY, ETIMEDOUT, timespec};

/// Most threads release a lock within this time, which is less than a pause would cost.
const MOMENT_NS: i64 = 20_000;

unsafe extern "C" {
    fn pthread_rwlock_timedrdlock(lock: *mut c_void, end: *const timespec) -> c_int;
    fn pthread_rwlock_timedwrlock(lock: *mut c_void, end: *const timespec) -> c_int;
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// In glibc and musl, the types of `<threads.h>` are those of `<pthread.h>` under other names.
    Mutex,
    Read,
    Write,
    Spin,
    /// The flag of `pthread_once`, while its initialiser runs.
    Once,
    /// What guards a C++ function's static.
    Guard,
}

/// A lock, and the way that it is taken.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Lock {
    pub(super) address: usize,
    pub(super) kind: Kind,
}

impl Lock {
    pub(super) fn new(pointer: *mut c_void, kind: Kind) -> Self {
        Self { address: pointer.expose_provenance(), kind }
    }

    /// Whether holding this lock prevents taking `other`.
    pub(super) fn excludes(self, other: Self) -> bool {
        self.address == other.address && (self.kind != Kind::Read || other.kind != Kind::Read)
    }

    /// Takes the lock if it is free, and returns the plain call's result. `None` if it is not free.
    /// An initialiser's lock is left for the plain call to take.
    ///
    /// # Safety
    /// It must be an initialised lock of its kind.
    pub(super) unsafe fn try_take(self) -> Option<c_int> {
        // SAFETY: the caller vouches for it.
        let result = unsafe {
            match self.kind {
                Kind::Mutex => libc::pthread_mutex_trylock(self.pointer()),
                Kind::Read => libc::pthread_rwlock_tryrdlock(self.pointer()),
                Kind::Write => libc::pthread_rwlock_trywrlock(self.pointer()),
                Kind::Spin => libc::pthread_spin_trylock(self.pointer()),
                // glibc and musl keep the flag odd while the initialiser runs.
                Kind::Once if self.word(0).load(SeqCst) & 1 == 1 => EBUSY,
                // A C++ runtime waits for another thread's guard in functions that are hooked.
                Kind::Once | Kind::Guard => 0,
            }
        };
        (result != EBUSY).then_some(result)
    }

    /// As [`try_take`](Self::try_take), but it blocks for a moment, and can give `EDEADLK`.
    ///
    /// # Safety
    /// As for [`try_take`](Self::try_take).
    #[cold]
    pub(super) unsafe fn take_soon(self) -> Option<c_int> {
        let mut end = timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the time is writable, and the caller vouches for the lock.
        let result = unsafe {
            if libc::clock_gettime(CLOCK_REALTIME, &mut end) == 0 {
                end.tv_nsec = (end.tv_nsec + MOMENT_NS).min(999_999_999);
            }
            match self.kind {
                Kind::Mutex => libc::pthread_mutex_timedlock(self.pointer(), &end),
                Kind::Read => pthread_rwlock_timedrdlock(self.pointer(), &end),
                Kind::Write => pthread_rwlock_timedwrlock(self.pointer(), &end),
                _ => return self.try_take(),
            }
        };
        (result != ETIMEDOUT).then_some(result)
    }

    /// Unlocks it for a call on this thread that will never run again. This works for locks in
    /// static storage and, with glibc, for any mutex or write lock. Returns false otherwise,
    /// because the memory may have been reused, or if unlocking fails.
    ///
    /// # Safety
    /// The call must have held it when it last ran.
    pub(super) unsafe fn reclaim(self) -> bool {
        // SAFETY: the memory is a lock that this thread holds, as is checked first.
        unsafe {
            (self.is_static() || self.names_this_thread())
                && match self.kind {
                    Kind::Mutex => libc::pthread_mutex_unlock(self.pointer()) == 0,
                    Kind::Read | Kind::Write => libc::pthread_rwlock_unlock(self.pointer()) == 0,
                    Kind::Spin => libc::pthread_spin_unlock(self.pointer()) == 0,
                    // All zeros is a flag or a guard that was never used, so the next caller starts
                    // anew.
                    Kind::Once | Kind::Guard => {
                        self.word(0).store(0, SeqCst);
                        [0, libc::FUTEX_PRIVATE_FLAG].into_iter().all(|flag| {
                            let wake = libc::FUTEX_WAKE | flag;
                            libc::syscall(libc::SYS_futex, self.address, wake, c_int::MAX) >= 0
                        })
                    }
                }
        }
    }

    fn is_static(self) -> bool {
        // SAFETY: the record is writable, and all zeros is a valid one.
        unsafe { libc::dladdr(self.pointer(), &mut zeroed()) != 0 }
    }

    /// glibc keeps the id of the owner in a mutex, and that of the writer in a read-write lock.
    fn names_this_thread(self) -> bool {
        let index = match self.kind {
            Kind::Mutex if cfg!(target_env = "gnu") => 2,
            Kind::Write if cfg!(target_env = "gnu") => 6,
            _ => return false,
        };
        // SAFETY: the word is read only if `msync` finds that its pages are mapped.
        unsafe {
            let start = self.address & !(libc::sysconf(libc::_SC_PAGESIZE) as usize - 1);
            let length = self.address - start + 4 * (index + 1);
            libc::msync(with_exposed_provenance_mut(start), length, libc::MS_ASYNC) == 0
                && i64::from(self.word(index).load(SeqCst)) == libc::syscall(libc::SYS_gettid)
        }
    }

    /// # Safety
    /// The word must be mapped.
    unsafe fn word(&self, index: usize) -> &AtomicI32 {
        // SAFETY: the caller vouches for it, and every kind of lock is aligned for it.
        unsafe { AtomicI32::from_ptr(self.pointer::<i32>().add(index)) }
    }

    fn pointer<T>(self) -> *mut T {
        with_exposed_provenance_mut(self.address)
    }
}
