//! Mutexes, read-write locks, spin locks and one-time initialisers.

use std::ffi::{c_int, c_void};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EBUSY, EOWNERDEAD, ETIMEDOUT, clockid_t, timespec};

use crate::sys::system::caller::{Caller, released};
use crate::sys::system::deadlock::wait_for;
use crate::sys::system::hook::hooks;
use crate::sys::system::lock::Kind::{self, Guard, Mutex, Once, Read, Spin, Write};
use crate::sys::system::lock::Lock;
use crate::sys::system::wait::Deadline;
use crate::sys::system::{queue, scope};

pub(super) type Pointer = *mut c_void;

hooks! {
    if scope::has_calls;

    fn pthread_mutex_lock(lock: Pointer) -> c_int {
        // SAFETY: here and below, the library passes a lock of this kind, and any time.
        unsafe { take(lock, Mutex) }
    }
    fn pthread_mutex_trylock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { try_take(lock, Mutex) }
    }
    fn pthread_mutex_timedlock(lock: Pointer, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Mutex, CLOCK_REALTIME, end) }
    }
    fn pthread_mutex_clocklock(lock: Pointer, clock: clockid_t, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Mutex, clock, end) }
    }

    fn pthread_rwlock_rdlock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { take(lock, Read) }
    }
    fn pthread_rwlock_tryrdlock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { try_take(lock, Read) }
    }
    fn pthread_rwlock_timedrdlock(lock: Pointer, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Read, CLOCK_REALTIME, end) }
    }
    fn pthread_rwlock_clockrdlock(lock: Pointer, clock: clockid_t, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Read, clock, end) }
    }

    fn pthread_rwlock_wrlock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { take(lock, Write) }
    }
    fn pthread_rwlock_trywrlock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { try_take(lock, Write) }
    }
    fn pthread_rwlock_timedwrlock(lock: Pointer, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Write, CLOCK_REALTIME, end) }
    }
    fn pthread_rwlock_clockwrlock(lock: Pointer, clock: clockid_t, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Write, clock, end) }
    }

    fn pthread_spin_lock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { take(lock, Spin) }
    }
    fn pthread_spin_trylock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { try_take(lock, Spin) }
    }

    fn mtx_lock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { take(lock, Mutex) }.map(as_c11)
    }
    fn mtx_trylock(lock: Pointer) -> c_int {
        // SAFETY: as above.
        unsafe { try_take(lock, Mutex) }.map(as_c11)
    }
    fn mtx_timedlock(lock: Pointer, end: *const timespec) -> c_int {
        // SAFETY: as above.
        unsafe { take_by(lock, Mutex, CLOCK_REALTIME, end) }.map(as_c11)
    }

    fn pthread_once(flag: Pointer, initialise: *const c_void) -> c_int {
        // SAFETY: it is the library's own call.
        unsafe { once(flag, || pthread_once::plain(flag, initialise)) }
    }
    fn call_once(flag: Pointer, initialise: *const c_void) -> () {
        // SAFETY: it is the library's own call.
        unsafe { once(flag, || call_once::plain(flag, initialise)) }
    }

    /// Returns 1 to the caller that must initialise a C++ function's static.
    fn __cxa_guard_acquire(guard: Pointer) -> c_int {
        // SAFETY: it is the library's own call.
        Caller::with(|caller| unsafe {
            let lock = Lock::new(guard, Guard);
            wait_and_lock(caller, lock, Deadline::NEVER);
            let is_first = __cxa_guard_acquire::plain(guard);
            if is_first != 0 {
                caller.note_locked(lock);
            }
            Some(is_first)
        })
    }
}

/// Converts a `<pthread.h>` result to a `<threads.h>` one. glibc and musl use the same values.
pub(super) fn as_c11(result: c_int) -> c_int {
    match result {
        0 => 0,
        EBUSY => 1,
        ETIMEDOUT => 4,
        _ => 2,
    }
}

/// # Safety
/// It must be an initialised lock of this kind.
pub(super) unsafe fn take(pointer: Pointer, kind: Kind) -> Option<c_int> {
    // SAFETY: the caller upholds the same contract.
    Caller::with(|it| Some(unsafe { acquire(it, Lock::new(pointer, kind), Deadline::NEVER) }))
}

/// # Safety
/// As for [`take`], and the time must be readable or null.
unsafe fn take_by(
    pointer: Pointer,
    kind: Kind,
    clock: clockid_t,
    end: *const timespec,
) -> Option<c_int> {
    [CLOCK_MONOTONIC, CLOCK_REALTIME].contains(&clock).then_some(())?;
    // SAFETY: the caller upholds the same contract.
    Caller::with(|caller| unsafe {
        Some(acquire(caller, Lock::new(pointer, kind), Deadline::at(clock, end.as_ref()?)?))
    })
}

/// # Safety
/// As for [`take`].
unsafe fn try_take(pointer: Pointer, kind: Kind) -> Option<c_int> {
    Caller::with(|caller| {
        let lock = Lock::new(pointer, kind);
        // The caller may be trying in a loop, which only the holder's progress can end.
        if caller.is_shut_out(lock) {
            caller.yield_to_loop();
        }
        // SAFETY: the caller upholds the same contract.
        Some(noted(caller, lock, unsafe { attempt(caller, lock) }.unwrap_or(EBUSY)))
    })
}

/// # Safety
/// As for [`take`].
unsafe fn acquire(caller: Caller<'_>, lock: Lock, deadline: Deadline) -> c_int {
    // A call that takes a lock repeatedly must not starve its waiters.
    if queue::has_waiters(lock.address) && caller.pausable().is_some() {
        caller.yield_to_loop();
    }
    // SAFETY: the caller upholds the same contract.
    noted(caller, lock, unsafe { wait_and_lock(caller, lock, deadline) }.unwrap_or(ETIMEDOUT))
}

/// As [`Lock::try_take`], but it waits. `None` if the time is up.
///
/// # Safety
/// As for [`take`].
unsafe fn wait_and_lock(caller: Caller<'_>, lock: Lock, deadline: Deadline) -> Option<c_int> {
    // SAFETY: the caller upholds the same contract.
    unsafe {
        let at_once = || lock.try_take().or_else(|| lock.take_soon());
        let result = (!caller.is_shut_out(lock)).then(at_once).flatten();
        result.or_else(|| {
            caller
                .retry(wait_for(lock), lock.address, Some(lock), deadline, || attempt(caller, lock))
        })
    }
}

/// # Safety
/// As for [`take`].
unsafe fn attempt(caller: Caller<'_>, lock: Lock) -> Option<c_int> {
    // SAFETY: the caller upholds the same contract.
    (!caller.is_shut_out(lock)).then(|| unsafe { lock.try_take() })?
}

fn noted(caller: Caller<'_>, lock: Lock, result: c_int) -> c_int {
    if result == 0 || result == EOWNERDEAD {
        caller.note_locked(lock);
    }
    result
}

/// # Safety
/// The flag must be one that `pthread_once` takes.
unsafe fn once<T>(flag: Pointer, plain: impl FnOnce() -> T) -> Option<T> {
    /// An initialiser may throw.
    struct Running(usize);

    impl Drop for Running {
        fn drop(&mut self) {
            released(self.0);
        }
    }

    Caller::with(|caller| {
        let lock = Lock::new(flag, Once);
        // SAFETY: the caller upholds the same contract.
        unsafe { acquire(caller, lock, Deadline::NEVER) };
        let _running = Running(lock.address);
        Some(plain())
    })
}
