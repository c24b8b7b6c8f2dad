//! Mutexes, read-write locks, spin locks and one-time initialisers.
//!
//! The hooks note what a call holds, so that it does not pause meanwhile. It may still do so in a
//! callback: then another cooperative call that wants the lock waits for it, as a thread would.

use std::ffi::{c_int, c_void};

use libc::{CLOCK_REALTIME, EBUSY, EOWNERDEAD, ETIMEDOUT, clockid_t, timespec};

use crate::sys::system::hook::hooks;
use crate::sys::system::queue;
use crate::sys::system::scope::Access::{self, Exclusive, Shared};
use crate::sys::system::scope::Scope;
use crate::sys::system::wait::Deadline;

pub(super) type Lock = *mut c_void;

/// The results of `<threads.h>`, which are the same in glibc and musl.
pub(super) const THRD_BUSY: c_int = 1;
pub(super) const THRD_TIMEDOUT: c_int = 4;

/// How long a call is willing to wait for a lock.
#[derive(Clone, Copy)]
pub(super) enum Patience {
    Endless,
    /// Not at all; it then gives this result.
    None(c_int),
    /// Until a clock shows a time; it then gives this result.
    Until(clockid_t, *const timespec, c_int),
}

/// Defines the hooks of functions that take a lock, and give 0 if they got it.
macro_rules! locking {
    ($($name:ident($lock:ident $(, $arg:ident: $type:ty)*): $access:expr, $patience:expr;)*
     @rest $($rest:tt)*) => {
        hooks! {
            $(fn $name($lock: Lock $(, $arg: $type)*) -> c_int {
                // SAFETY: it is the library's own call, so any time is one or null.
                Scope::with(|scope| unsafe {
                    Some(take(scope, $lock, $access, $patience, || $name::plain($lock $(, $arg)*)))
                })
            })*
            $($rest)*
        }
    };
}

locking! {
    pthread_mutex_lock(lock): Exclusive, Patience::Endless;
    pthread_mutex_trylock(lock): Exclusive, Patience::None(EBUSY);
    pthread_mutex_timedlock(lock, end: *const timespec):
        Exclusive, Patience::Until(CLOCK_REALTIME, end, ETIMEDOUT);
    pthread_mutex_clocklock(lock, clock: clockid_t, end: *const timespec):
        Exclusive, Patience::Until(clock, end, ETIMEDOUT);

    pthread_rwlock_rdlock(lock): Shared, Patience::Endless;
    pthread_rwlock_tryrdlock(lock): Shared, Patience::None(EBUSY);
    pthread_rwlock_timedrdlock(lock, end: *const timespec):
        Shared, Patience::Until(CLOCK_REALTIME, end, ETIMEDOUT);
    pthread_rwlock_clockrdlock(lock, clock: clockid_t, end: *const timespec):
        Shared, Patience::Until(clock, end, ETIMEDOUT);
    pthread_rwlock_wrlock(lock): Exclusive, Patience::Endless;
    pthread_rwlock_trywrlock(lock): Exclusive, Patience::None(EBUSY);
    pthread_rwlock_timedwrlock(lock, end: *const timespec):
        Exclusive, Patience::Until(CLOCK_REALTIME, end, ETIMEDOUT);
    pthread_rwlock_clockwrlock(lock, clock: clockid_t, end: *const timespec):
        Exclusive, Patience::Until(clock, end, ETIMEDOUT);

    pthread_spin_lock(lock): Exclusive, Patience::Endless;
    pthread_spin_trylock(lock): Exclusive, Patience::None(EBUSY);

    mtx_lock(lock): Exclusive, Patience::Endless;
    mtx_trylock(lock): Exclusive, Patience::None(THRD_BUSY);
    mtx_timedlock(lock, end: *const timespec):
        Exclusive, Patience::Until(CLOCK_REALTIME, end, THRD_TIMEDOUT);

    @rest

    fn pthread_mutex_unlock(lock: Lock) -> c_int { release(lock) }
    fn pthread_rwlock_unlock(lock: Lock) -> c_int { release(lock) }
    fn pthread_spin_unlock(lock: Lock) -> c_int { release(lock) }
    fn mtx_unlock(lock: Lock) -> c_int { release(lock) }

    fn pthread_once(flag: Lock, initialise: *const c_void) -> c_int {
        // SAFETY: it is the library's own call.
        once(flag, || unsafe { pthread_once::plain(flag, initialise) })
    }

    fn call_once(flag: Lock, initialise: *const c_void) -> () {
        // SAFETY: it is the library's own call.
        once(flag, || unsafe { call_once::plain(flag, initialise) })
    }

    /// With the next two, what guards a C++ function's static. It gives 1 to the one that is to
    /// initialise it.
    fn __cxa_guard_acquire(guard: Lock) -> c_int {
        Scope::with(|scope| {
            outwait(scope, guard, Exclusive, Deadline::NEVER);
            // SAFETY: it is the library's own call.
            let is_first = unsafe { __cxa_guard_acquire::plain(guard) };
            if is_first != 0 {
                scope.note_locked(guard.addr(), Exclusive);
            }
            Some(is_first)
        })
    }

    fn __cxa_guard_release(guard: Lock) -> () { release(guard) }
    fn __cxa_guard_abort(guard: Lock) -> () { release(guard) }
}

/// Takes a lock with `plain`, once no paused call is in the way.
///
/// # Safety
/// The patience's time, if it has one, must be readable or null.
pub(super) unsafe fn take(
    scope: &Scope,
    lock: Lock,
    access: Access,
    patience: Patience,
    plain: impl FnOnce() -> c_int,
) -> c_int {
    if scope.is_shut_out(lock.addr(), access) {
        match patience {
            Patience::Endless => _ = outwait(scope, lock, access, Deadline::NEVER),
            Patience::None(busy) => return busy,
            Patience::Until(clock, end, timed_out) => {
                // SAFETY: the caller vouches for it.
                let deadline = unsafe { end.as_ref() }.and_then(|end| Deadline::at(clock, end));
                if !deadline.is_some_and(|deadline| outwait(scope, lock, access, deadline)) {
                    return timed_out;
                }
            }
        }
    }
    let result = plain();
    if result == 0 || result == EOWNERDEAD {
        scope.note_locked(lock.addr(), access);
    }
    result
}

/// Waits until no paused call is in the way, unless this one cannot pause. False if the time is up.
fn outwait(scope: &Scope, lock: Lock, access: Access, deadline: Deadline) -> bool {
    let is_shut_out = || scope.is_shut_out(lock.addr(), access);
    let wait = || {
        while is_shut_out() {
            scope.join_queue(lock.addr());
            if !scope.wait_in_queue(deadline) {
                return Some(false);
            }
        }
        // The next may be able to share the lock, or this one may not take it after all.
        queue::wake(lock.addr(), 1);
        Some(true)
    };
    !is_shut_out() || scope.pausing(wait).unwrap_or(true)
}

/// Notes that a lock is about to be given up, and leaves that to the plain call.
fn release<T>(lock: Lock) -> Option<T> {
    Scope::with(|scope| {
        scope.note_unlocked(lock.addr());
        None
    })
}

fn once<T>(flag: Lock, plain: impl FnOnce() -> T) -> Option<T> {
    /// An initialiser may throw.
    struct Held<'a>(&'a Scope, Lock);

    impl Drop for Held<'_> {
        fn drop(&mut self) {
            self.0.note_unlocked(self.1.addr());
        }
    }

    Scope::with(|scope| {
        outwait(scope, flag, Exclusive, Deadline::NEVER);
        scope.note_locked(flag.addr(), Exclusive);
        let _held = Held(scope, flag);
        Some(plain())
    })
}
