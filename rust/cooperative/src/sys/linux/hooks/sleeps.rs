//! The sleeps.

use std::ffi::{c_int, c_uint};
use std::time::Duration;

use libc::{CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_TAI, clockid_t, timespec};

use crate::sys::system::errno::Result;
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, running, system_call};
use crate::sys::system::wait::{Deadline, duration};

hooks! {
    if is_in_call;

    fn sleep(seconds: c_uint) -> c_uint {
        running(|runner| {
            let deadline = after(Duration::from_secs(seconds.into()))?;
            let left = runner.sleep(deadline).err().and(deadline.left()).unwrap_or_default();
            Some(left.as_nanos().div_ceil(1_000_000_000) as c_uint)
        })
    }

    fn usleep(microseconds: c_uint) -> c_int {
        let time = Duration::from_micros(microseconds.into());
        system_call(|runner| Some(runner.sleep(after(time)?).and(Ok(0))))
    }

    fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
        // SAFETY: the library passes times or nulls.
        system_call(|runner| Some(unsafe { sleep_for(runner, time, left) }?.and(Ok(0))))
    }

    fn thrd_sleep(time: *const timespec, left: *mut timespec) -> c_int {
        // SAFETY: the library passes times or nulls.
        running(|runner| Some(unsafe { sleep_for(runner, time, left) }?.map_or_else(code_of, |()| 0)))
    }

    fn clock_nanosleep(
        clock: clockid_t, flags: c_int, time: *const timespec, left: *mut timespec
    ) -> c_int {
        [CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME, CLOCK_TAI].contains(&clock).then_some(())?;
        // SAFETY: the library passes times or nulls.
        let outcome = running(|runner| unsafe {
            match flags & libc::TIMER_ABSTIME {
                0 => sleep_for(runner, time, left),
                _ => Some(runner.sleep(Deadline::at(clock, time.as_ref()?)?)),
            }
        });
        Some(outcome?.err().unwrap_or(0))
    }
}

/// What `thrd_sleep` gives for an error.
fn code_of(error: c_int) -> c_int {
    if error == libc::EINTR { -1 } else { -2 }
}

/// `None` for a zero duration, which is left to the plain call.
fn after(time: Duration) -> Option<Deadline> {
    (!time.is_zero()).then(|| Deadline::after(time))
}

/// # Safety
/// As for `nanosleep`.
unsafe fn sleep_for(
    runner: Runner,
    time: *const timespec,
    left: *mut timespec,
) -> Option<Result<()>> {
    // SAFETY: the caller vouches for it.
    let time = duration(unsafe { time.as_ref() }?)?;
    let deadline = after(time)?;
    let outcome = runner.sleep(deadline);
    // SAFETY: the caller vouches for it, and the time, which may be the same, is no longer
    // borrowed.
    if let (Err(_), Some(left)) = (outcome, unsafe { left.as_mut() }) {
        let rest = deadline.left().unwrap_or(time);
        (left.tv_sec, left.tv_nsec) = (rest.as_secs() as _, rest.subsec_nanos().into());
    }
    Some(outcome)
}
