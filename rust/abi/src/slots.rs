//! Waiting for slots, and the driver's turns.

use std::time::Duration;

use fermata_core::driver::{Report, Wait};

use crate::failure::{Failure, Result};
use crate::host::host_calls;

/// What `turn` returns when the driver is idle.
const RESTS: i32 = -2;

host_calls! {
    /// Returns how many reports it has left in the mailbox, or `RESTS`.
    fn turn(host, is_busy: u32) {
        let mut count = 0;
        let has_reported = host.driver.turn(is_busy != 0, |report| {
            host.mailbox.set_report(count, encode(report));
            count += 1;
        });
        Ok(if has_reported { count as i32 } else { RESTS })
    }

    fn slice_begin(host) {
        host.driver.begin_slice();
        Ok(0)
    }

    /// Returns 1 until the slice is over.
    fn slice_has_time(host) {
        Ok(host.driver.has_time().into())
    }

    /// Returns the slot of a new generator, or 0 if the pool is full.
    fn generator_open(host, context: u32, is_driven: u32) {
        Ok(host.driver.open_generator(context, is_driven != 0).unwrap_or(0) as i32)
    }

    fn generator_resumed(host, slot: u32) {
        host.driver.generator_resumed(slot);
        Ok(0)
    }

    fn generator_set_awaiting(host, slot: u32, is_awaiting: u32) {
        host.driver.set_awaiting(slot, is_awaiting != 0);
        Ok(0)
    }

    /// Wakes a generator, and any job that shares its context. A turn must follow.
    fn generator_notify(host, slot: u32) {
        host.driver.notify_job(slot);
        Ok(0)
    }

    /// Returns a generator's context. The driver still owns it, and closes it.
    fn generator_context(host, slot: u32) {
        Ok(host.driver.context_of(slot).ok_or_else(|| Failure::stale("job", slot))? as i32)
    }

    /// Returns a slot that is ready when the context's jobs are.
    fn waiter_open(host, context: u32) {
        opened(host.driver.open_waiter(context))
    }

    /// Returns a slot that is ready after a time.
    fn timer_open(host, milliseconds: u32) {
        let slot = opened(host.driver.open_waiter(0))?;
        let set = host.driver.set_timer(slot as u32, Duration::from_millis(milliseconds.into()));
        set.inspect_err(|_| _ = host.driver.cancel(slot as u32, false))?;
        Ok(slot)
    }

    /// Asks for a report when the slot is ready or, if the driver may resume it, once it has ended.
    /// A turn must follow.
    fn slot_wait(host, slot: u32, may_resume: u32) {
        host.driver.wait(slot, if may_resume != 0 { Wait::Drive } else { Wait::Report });
        Ok(0)
    }

    /// Fails with the error of the slot's wait.
    fn slot_error(host, slot: u32) {
        Err(host.driver.take_error(slot).map_or_else(|| Failure::stale("job", slot), Failure::from))
    }

    /// Closes a slot, and cancels any fiber in it. Returns 0 if that must wait until it is drained.
    fn slot_close(host, slot: u32, is_stack_lost: u32) {
        Ok(host.driver.cancel(slot, is_stack_lost != 0).into())
    }
}

fn opened(slot: Option<u32>) -> Result {
    let slot = slot.ok_or_else(|| Failure::new("OUT_OF_RESOURCES", "too many jobs are paused"))?;
    Ok(slot as i32)
}

/// The kinds are `Report` in `ffi/symbols.ts`.
#[inline]
fn encode(report: Report) -> [i32; 3] {
    match report {
        Report::Finished(slot, result) => [0, slot as i32, result],
        Report::Ready(slot) => [1, slot as i32, 0],
        Report::Failed(slot) => [2, slot as i32, 0],
        Report::Drained(slot) => [3, slot as i32, 0],
        Report::Callback(context) => [4, context as i32, 0],
        Report::Close(context) => [5, context as i32, 0],
        Report::Notice => [6, 0, 0],
    }
}
