//! Condition variables. A call that waits for one may be waiting for another call of its own
//! thread, as with a pool of connections, so it must not block.

use std::ffi::{c_int, c_void};
use std::mem::{transmute, zeroed};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, ETIMEDOUT, clockid_t, timespec};
use libc::{pthread_cond_t, pthread_condattr_t};

use super::locks::{Lock, Patience, THRD_TIMEDOUT, take};
use crate::sys::system::hook::hooks;
use crate::sys::system::queue;
use crate::sys::system::scope::{self, Access, Scope};
use crate::sys::system::wait::Deadline;

type Condition = *mut c_void;

const THRD_ERROR: c_int = 2;

hooks! {
    // Any thread may signal.
    if scope::is_live;

    fn pthread_cond_wait(condition: Condition, mutex: Lock) -> c_int {
        // SAFETY: the library passes a condition and its mutex.
        Scope::with(|scope| unsafe { wait(scope, condition, mutex, Deadline::NEVER) })
    }

    fn pthread_cond_timedwait(condition: Condition, mutex: Lock, end: *const timespec) -> c_int {
        // SAFETY: the library passes a condition, its mutex and a time.
        Scope::with(|scope| unsafe {
            let clock = if MONOTONIC.is_on(condition) { CLOCK_MONOTONIC } else { CLOCK_REALTIME };
            wait(scope, condition, mutex, Deadline::at(clock, end.as_ref()?)?)
        })
    }

    fn pthread_cond_clockwait(
        condition: Condition, mutex: Lock, clock: clockid_t, end: *const timespec
    ) -> c_int {
        [CLOCK_MONOTONIC, CLOCK_REALTIME].contains(&clock).then_some(())?;
        // SAFETY: the library passes a condition, its mutex and a time.
        Scope::with(|it| unsafe { wait(it, condition, mutex, Deadline::at(clock, end.as_ref()?)?) })
    }

    fn pthread_cond_signal(condition: Condition) -> c_int { wake(condition, 1) }
    fn pthread_cond_broadcast(condition: Condition) -> c_int { wake(condition, usize::MAX) }

    /// In glibc and musl, the types of `<threads.h>` are those of `<pthread.h>` under other names.
    fn cnd_wait(condition: Condition, mutex: Lock) -> c_int {
        // SAFETY: the library passes a condition and its mutex.
        Scope::with(|it| unsafe { wait(it, condition, mutex, Deadline::NEVER) }).map(as_c11)
    }

    fn cnd_timedwait(condition: Condition, mutex: Lock, end: *const timespec) -> c_int {
        // SAFETY: the library passes a condition, its mutex and a time.
        Scope::with(|scope| unsafe {
            wait(scope, condition, mutex, Deadline::at(CLOCK_REALTIME, end.as_ref()?)?).map(as_c11)
        })
    }

    fn cnd_signal(condition: Condition) -> c_int { wake(condition, 1) }
    fn cnd_broadcast(condition: Condition) -> c_int { wake(condition, usize::MAX) }
}

/// # Safety
/// As for `pthread_cond_wait`.
unsafe fn wait(scope: &Scope, condition: Condition, mutex: Lock, end: Deadline) -> Option<c_int> {
    // SAFETY: the caller vouches for the condition. Another process's signal would pass unseen.
    (scope.holds_only(Some(mutex.addr())) && !unsafe { SHARED.is_on(condition) }).then_some(())?;
    let waited = scope.pausing(|| {
        scope.join_queue(condition.addr());
        // SAFETY: the caller vouches for the mutex.
        let error = unsafe { libc::pthread_mutex_unlock(mutex.cast()) };
        if error != 0 {
            scope.place.take();
            return Some(Err(error));
        }
        scope.note_unlocked(mutex.addr());
        Some(Ok(scope.wait_in_queue(end)))
    })?;
    let is_woken = match waited {
        Ok(is_woken) => is_woken,
        Err(error) => return Some(error),
    };
    // SAFETY: as above.
    let error = unsafe {
        let plain = || libc::pthread_mutex_lock(mutex.cast());
        take(scope, mutex, Access::Exclusive, Patience::Endless, plain)
    };
    Some(if error == 0 && !is_woken { ETIMEDOUT } else { error })
}

/// Wakes calls, from any thread, and leaves it to the plain call to wake threads.
fn wake(condition: Condition, most: usize) -> Option<c_int> {
    queue::wake(condition.addr(), most);
    None
}

fn as_c11(result: c_int) -> c_int {
    match result {
        0 => 0,
        ETIMEDOUT => THRD_TIMEDOUT,
        _ => THRD_ERROR,
    }
}

/// The bits that an attribute sets in a condition. There is no call that asks a condition for its
/// attributes, and each C library keeps them elsewhere, so they are learnt from a sample.
struct Attribute([u32; size_of::<pthread_cond_t>() / 4]);

static MONOTONIC: LazyLock<Attribute> =
    LazyLock::new(|| Attribute::learn(libc::pthread_condattr_setclock, CLOCK_MONOTONIC));
static SHARED: LazyLock<Attribute> = LazyLock::new(|| {
    Attribute::learn(libc::pthread_condattr_setpshared, libc::PTHREAD_PROCESS_SHARED)
});

impl Attribute {
    fn learn(
        set: unsafe extern "C" fn(*mut pthread_condattr_t, c_int) -> c_int,
        to: c_int,
    ) -> Self {
        // SAFETY: both values are writable, are initialised before use, and hold no resource. A
        // condition without attributes is all zeros, as its static initialiser shows.
        unsafe {
            let (mut attributes, mut sample) = (zeroed(), zeroed::<pthread_cond_t>());
            let is_made = libc::pthread_condattr_init(&mut attributes) == 0
                && set(&mut attributes, to) == 0
                && libc::pthread_cond_init(&mut sample, &attributes) == 0;
            transmute::<pthread_cond_t, Self>(if is_made { sample } else { zeroed() })
        }
    }

    /// # Safety
    /// The condition must be initialised.
    unsafe fn is_on(&self, condition: Condition) -> bool {
        self.0.iter().enumerate().filter(|(_, bits)| **bits != 0).any(|(index, bits)| {
            // SAFETY: the word is within the condition, and is only ever changed atomically.
            unsafe { AtomicU32::from_ptr(condition.cast::<u32>().add(index)) }.load(Relaxed) & bits
                != 0
        })
    }
}
