//! The start of every suspending call, and the abort and cleanup of cooperative and threaded ones.

use fermata_cooperative::{self as cooperative, Abort, CallId};
use fermata_internal::internal;

use crate::callback::channel::Closing;
use crate::host::{Host, with_host};
use crate::types::callee::Callee;

/// The bits of the mailbox's `traits`, as `Trait` in `ffi/dlopen/mailbox.ts`.
const INTERRUPTS: u32 = 1;
const FORCES: u32 = 2;
pub(super) const BORROWS_MEMORY: u32 = 4;
pub(super) const HAS_AFTER: u32 = 8;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Ends the waits of a cooperative call.
    fn call_abort(host: u32, number: u32) {
        with_host(host, |host| {
            match host.thread_calls.borrow().get(&number) {
                Some(call) => _ = call.interrupter.as_ref().inspect(|it| it.abort()),
                None => cooperative::abort(CallId { owner: host.handle, number }),
            }
            Some(0)
        })
    }

    /// Frees what is kept for a call whose `after` has run, or whose job will never run again.
    fn call_forget(host: u32, number: u32) {
        with_host(host, |host| {
            match host.thread_calls.borrow_mut().remove(&number) {
                Some(call) => call.channel.close(Closing::Abandon),
                // SAFETY: TypeScript has ended the job, or keeps it from running.
                None => unsafe { cooperative::forget(CallId { owner: host.handle, number }) },
            }
            Some(0)
        })
    }
}

/// Begins the body of a suspending call's job, whose call is in the mailbox.
#[inline(always)]
pub(super) fn begin() -> Result<(&'static Host, Callee), &'static str> {
    let found = Host::resuming().and_then(|host| Some((host, host.isolate.callee()?)));
    let (host, callee) = found.ok_or("the mailbox holds no call")?;
    fermata_extension::set_job_name(&callee.signature.name);
    (internal().set_tag)(host.isolate.tag());
    Ok((host, callee))
}

/// What an abort is to do to the waits of a call with these traits.
pub(super) fn abort_of(traits: u32) -> Option<Abort> {
    let ways = [(INTERRUPTS, Abort::Interrupt), (FORCES, Abort::Force)];
    ways.into_iter().find(|(bit, _)| traits & bit != 0).map(|(_, abort)| abort)
}
