//! Futex calls that are made through `syscall`, as the locks of Rust, GLib and C++ make them.
//!
//! A futex has no known holder. A wait may wake spuriously, which every user must allow for.

use std::ffi::{c_int, c_long};
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst, fence};

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EAGAIN, ETIMEDOUT, SYS_futex, timespec};
use libc::{FUTEX_CLOCK_REALTIME, FUTEX_CMD_MASK, FUTEX_CMP_REQUEUE, FUTEX_PRIVATE_FLAG};
use libc::{FUTEX_REQUEUE, FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAKE};
use libc::{FUTEX_WAKE_BITSET, FUTEX_WAKE_OP};

use crate::sys::system::caller::Caller;
use crate::sys::system::deadlock::FUTEX;
use crate::sys::system::errno::{self, Result};
use crate::sys::system::hook::hooks;
use crate::sys::system::park::{LONG, Outcome, Wait};
use crate::sys::system::wait::{Deadline, duration};
use crate::sys::system::{forward, parker, queue, scope};

/// The bitset that matches every other.
const ANY: u32 = u32::MAX;

hooks! {
    // Any thread may wake.
    if scope::is_live;

    /// It is variadic, but both processors pass such integers as they do any others. The names
    /// are those of a futex call's arguments.
    fn syscall(
        number: c_long, word: usize, operation: usize, value: usize, time: usize, other: usize,
        bitset: usize
    ) -> c_long {
        (number == SYS_futex && word != 0 && word.is_multiple_of(4)).then_some(())?;
        // SAFETY: it is the library's own call.
        let plain = || unsafe { syscall::plain(number, word, operation, value, time, other, bitset) };
        let (operation, value, bitset) = (operation as c_int, value as u32, bitset as u32);
        let most = match operation & FUTEX_CMD_MASK {
            FUTEX_WAIT | FUTEX_WAIT_BITSET => {
                // SAFETY: the library passes a futex, and a time or null.
                let outcome = Caller::with(|caller| unsafe {
                    let deadline = deadline(operation, with_exposed_provenance(time), bitset)?;
                    let word = AtomicU32::from_ptr(with_exposed_provenance_mut(word));
                    let is_as_rust = operation == FUTEX_WAIT_BITSET | FUTEX_PRIVATE_FLAG && bitset == ANY;
                    if is_as_rust && value == parker::PARKED && parker::is_parker(word) {
                        if deadline.left().is_none_or(|left| left > LONG) {
                            parker::warn_if_long(word);
                        }
                        return None;
                    }
                    Some(wait(caller, word, value, deadline))
                });
                return Some(outcome?.inspect_err(|&error| errno::set(error)).map_or(-1, |()| 0));
            }
            FUTEX_WAKE => value.max(1) as usize,
            FUTEX_WAKE_BITSET if bitset == ANY => value.max(1) as usize,
            // These select or move waiters. Waking all of them is a valid substitute.
            FUTEX_WAKE_BITSET | FUTEX_REQUEUE | FUTEX_CMP_REQUEUE | FUTEX_WAKE_OP => usize::MAX,
            _ => return None,
        };
        let threads = plain();
        fence(SeqCst);
        if operation & FUTEX_CMD_MASK == FUTEX_WAKE_OP {
            queue::wake(other, most);
        }
        let calls = queue::wake(word, most);
        if calls > 0 && forward::is_forwarding() {
            // Let the code that blocks the thread take the lock before this call takes it again.
            Caller::with(|caller| caller.pausable().map(|_| caller.yield_to_loop()));
        }
        Some(if threads < 0 { threads } else { (threads as usize + calls).min(most) as c_long })
    }
}

/// `None` for a call that the kernel would refuse.
///
/// # Safety
/// The time must be readable or null.
unsafe fn deadline(operation: c_int, time: *const timespec, bitset: u32) -> Option<Deadline> {
    let is_absolute = operation & FUTEX_CMD_MASK == FUTEX_WAIT_BITSET;
    let is_realtime = operation & FUTEX_CLOCK_REALTIME != 0;
    (if is_absolute { bitset != 0 } else { !is_realtime }).then_some(())?;
    // SAFETY: the caller vouches for it.
    match unsafe { time.as_ref() } {
        None => Some(Deadline::NEVER),
        Some(time) if !is_absolute => duration(time).map(Deadline::after),
        Some(time) => {
            Deadline::at(if is_realtime { CLOCK_REALTIME } else { CLOCK_MONOTONIC }, time)
        }
    }
}

fn wait(caller: Caller<'_>, word: &AtomicU32, expected: u32, deadline: Deadline) -> Result<()> {
    let mut has_changed = || word.load(SeqCst) != expected;
    if has_changed() {
        // A loop that never gets to wait must not keep the holder from running.
        if caller.pausable().is_some_and(|scope| scope.is_slice_over()) {
            caller.yield_to_loop();
        }
        return Err(EAGAIN);
    }
    let place = caller.join(word.as_ptr().addr());
    match caller.wait(Wait {
        what: &FUTEX,
        place,
        deadline,
        lock: None,
        look: Some(&mut has_changed),
    }) {
        Outcome::TimedOut => Err(ETIMEDOUT),
        Outcome::Woken | Outcome::Found => Ok(()),
    }
}
