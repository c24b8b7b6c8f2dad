//! How a suspending call's job goes to TypeScript.
//!
//! A job's cancellation means that memory which C uses is gone. So C must not go on, and asking to
//! pause again and again has the job abandoned.

use fermata_extension::sys::api;
use fermata_extension::{can_pause, pause};
use fermata_internal::internal;

use crate::exceptions;
use crate::mailbox::{Mailbox, TIMED};
use crate::sys::{self, Errors, JOBS_KEEP_ERRORS};

/// Waits for TypeScript to run the handler that the mailbox names.
#[inline(always)]
pub(crate) fn pause_for_handler(mailbox: &Mailbox) {
    let errors = (!JOBS_KEEP_ERRORS).then(Errors::get);
    exceptions::set_aside(
        #[inline(always)]
        || while pause().is_err() {},
    );
    if mailbox.resuming.get() == TIMED {
        mailbox.tick.set(sys::tick());
    }
    if let Some(errors) = errors {
        errors.set();
    }
}

/// Returns once it is TypeScript that has resumed the job. The driver resumes many jobs in a row,
/// and so only then is the mailbox this one's.
#[inline(always)]
pub(crate) fn claim_mailbox(mailbox: &Mailbox) {
    while mailbox.resuming.get() == 0 {
        // SAFETY: a cancelled job never leaves this loop.
        exceptions::set_aside(|| while !unsafe { (internal().yield_to_host)() } {});
    }
}

/// TypeScript runs the handler and comes straight back, so no other job gets a turn meanwhile.
pub(crate) fn despite_block(action: impl FnOnce()) {
    let mut blocks = 0;
    while !can_pause() {
        // SAFETY: no other job runs before the blocks are restored.
        unsafe { (api().unblock_pause)() };
        blocks += 1;
    }
    action();
    (0..blocks).for_each(|_| (api().block_pause)());
}
