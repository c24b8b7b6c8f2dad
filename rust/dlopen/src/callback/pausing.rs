//! How a suspending call's job switches to TypeScript.
//!
//! Such a job is cancelled only when memory that C uses is gone, so C must not resume. The loops
//! here keep pausing, which makes the core abandon the job.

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

/// Returns once TypeScript has resumed the job. The driver resumes many jobs in a row, so a job
/// that it resumed must not use the mailbox.
#[inline(always)]
pub(crate) fn claim_mailbox(mailbox: &Mailbox) {
    while mailbox.resuming.get() == 0 {
        // SAFETY: a cancelled job never leaves this loop.
        exceptions::set_aside(|| while !unsafe { (internal().yield_to_host)() } {});
    }
}

/// Runs `action` with pausing unblocked. TypeScript resumes this job at once, so no other job runs.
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
