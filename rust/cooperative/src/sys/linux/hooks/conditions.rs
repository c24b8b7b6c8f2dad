//! Condition variables. A call that waits for one may be waiting for another call of its own
//! thread, as with a pool of connections, so it must not block.

use std::ffi::{c_int, c_void};
use std::mem::{transmute, zeroed};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, ETIMEDOUT, clockid_t, timespec};
use libc::{pthread_cond_t, pthread_condattr_t};

use super::locks::{Pointer, as_c11, take};
use crate::sys::system::caller::{Caller, released};
use crate::sys::system::deadlock::CONDITION;
use crate::sys::system::hook::hooks;
use crate::sys::system::lock::Kind;
use crate::sys::system::park::{LONG, Outcome, Wait};
use crate::sys::system::wait::Deadline;
use crate::sys::system::{queue, scope};

type Condition = *mut c_void;

hooks! {
    // Any thread may signal.
    if scope::is_live;

    fn pthread_cond_wait(condition: Condition, mutex: Pointer) -> c_int {
        // SAFETY: the library passes a condition and its mutex.
        waiting(mutex, |caller| unsafe { wait(caller, condition, mutex, Deadline::NEVER) })
    }

    fn pthread_cond_timedwait(condition: Condition, mutex: Pointer, end: *const timespec) -> c_int {
        // SAFETY: the library passes a condition, its mutex and a time.
        waiting(mutex, |caller| unsafe {
            let clock = if MONOTONIC.is_on(condition) { CLOCK_MONOTONIC } else { CLOCK_REALTIME };
            wait(caller, condition, mutex, Deadline::at(clock, end.as_ref()?)?)
        })
    }

    fn pthread_cond_clockwait(
        condition: Condition, mutex: Pointer, clock: clockid_t, end: *const timespec
    ) -> c_int {
        [CLOCK_MONOTONIC, CLOCK_REALTIME].contains(&clock).then_some(())?;
        // SAFETY: the library passes a condition, its mutex and a time.
        waiting(mutex, |it| unsafe { wait(it, condition, mutex, Deadline::at(clock, end.as_ref()?)?) })
    }

    fn pthread_cond_signal(condition: Condition) -> c_int { wake(condition, 1) }
    fn pthread_cond_broadcast(condition: Condition) -> c_int { wake(condition, usize::MAX) }

    /// In glibc and musl, the types of `<threads.h>` are those of `<pthread.h>` under other names.
    fn cnd_wait(condition: Condition, mutex: Pointer) -> c_int {
        // SAFETY: the library passes a condition and its mutex.
        waiting(mutex, |it| unsafe { wait(it, condition, mutex, Deadline::NEVER) }).map(as_c11)
    }

    fn cnd_timedwait(condition: Condition, mutex: Pointer, end: *const timespec) -> c_int {
        // SAFETY: the library passes a condition, its mutex and a time.
        waiting(mutex, |caller| unsafe {
            wait(caller, condition, mutex, Deadline::at(CLOCK_REALTIME, end.as_ref()?)?).map(as_c11)
        })
    }

    fn cnd_signal(condition: Condition) -> c_int { wake(condition, 1) }
    fn cnd_broadcast(condition: Condition) -> c_int { wake(condition, usize::MAX) }
}

/// Waits with `body`, or falls back to the plain call. That call unlocks the mutex without a hook,
/// so the mutex's waiters are prompted here.
fn waiting(mutex: Pointer, body: impl FnOnce(Caller<'_>) -> Option<c_int>) -> Option<c_int> {
    Caller::with(body).or_else(|| {
        queue::prompt(mutex.addr());
        None
    })
}

/// # Safety
/// As for `pthread_cond_wait`.
unsafe fn wait(
    caller: Caller<'_>,
    condition: Condition,
    mutex: Pointer,
    deadline: Deadline,
) -> Option<c_int> {
    // SAFETY: the caller vouches for the condition. Another process's signal would pass unseen.
    (!unsafe { SHARED.is_on(condition) }).then_some(())?;
    let place = caller.join(condition.addr());
    // SAFETY: the caller vouches for the mutex.
    let error = unsafe { libc::pthread_mutex_unlock(mutex.cast()) };
    if error != 0 {
        caller.leave(place);
        return Some(error);
    }
    released(mutex.addr());
    // A signal from code that is not redirected is missed too, and must not block the thread
    // forever. So an untimed wait that cannot pause wakes spuriously, as POSIX allows.
    let is_endless_block = caller.pausable().is_none() && deadline.left().is_none();
    let enough = Deadline::after(2 * LONG);
    let mut has_had_enough = || enough.has_passed();
    let look = is_endless_block.then_some(&mut has_had_enough as _);
    let outcome = caller.wait(Wait { what: &CONDITION, place, deadline, lock: None, look });
    // SAFETY: as above.
    let error = unsafe {
        take(mutex, Kind::Mutex).unwrap_or_else(|| libc::pthread_mutex_lock(mutex.cast()))
    };
    Some(if error == 0 && outcome == Outcome::TimedOut { ETIMEDOUT } else { error })
}

/// Wakes calls, from any thread, and leaves it to the plain call to wake threads.
fn wake(condition: Condition, most: usize) -> Option<c_int> {
    queue::wake(condition.addr(), most);
    None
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
