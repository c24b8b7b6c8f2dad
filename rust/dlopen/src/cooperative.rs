//! Cooperative calls: suspending calls that also pause where C would block. The work is done by the
//! crate `fermata-cooperative`.

use std::ffi::{CStr, CString};

use fermata_cooperative::{self as cooperative, Abort, Call, Ticket};
use fermata_extension::{can_pause, set_job_name};

use crate::call::{Callee, foreign_call};
use crate::escape::ESCAPED;
use crate::exceptions;
use crate::exports::{reply, with_host};
use crate::host::Host;
use crate::memory::join;
use crate::nonblocking::Task;

/// The bits of the mailbox's `traits`, as in `src/dlopen/cooperative.ts`.
const IS_ABORTABLE: u32 = 1;
const BORROWS_MEMORY: u32 = 2;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Readies a loaded library, given with one of its symbols. On failure it leaves the address of
    /// the reason.
    fn cooperative_redirect(host: u32, path: *const u8, low: i32, high: i32) {
        with_host(host, |host| {
            // SAFETY: the path is a string.
            let path = unsafe { CStr::from_ptr(path.cast()) };
            let outcome = cooperative::redirect(path, join(low, high));
            outcome.map_err(|error| reply(host, CString::new(error.to_string()).ok())).ok().map(|()| 0)
        })
    }

    /// Leaves the address that a cooperative call of this function is to call.
    fn cooperative_stand_in(host: u32, low: i32, high: i32) {
        with_host(host, |host| {
            host.mailbox.write(&[cooperative::stand_in(join(low, high)) as u64]);
            Some(0)
        })
    }

    fn cooperative_abort(host: u32, number: u32) {
        cooperative::abort(Ticket { owner: host, number });
        0
    }

    /// For a call whose job will never run again.
    fn cooperative_forget(host: u32, number: u32) {
        // SAFETY: TypeScript has ended the job, or keeps it from running.
        unsafe { cooperative::forget(Ticket { owner: host, number }) };
        0
    }
}

/// The body of a cooperative call's job, which is otherwise as [`foreign_call`].
pub(crate) fn cooperative_call(args: &[u8]) -> Result<i32, String> {
    let host = Host::find_by(|host| host.mailbox.driving.get() != 0);
    let Some((host, callee)) = host.and_then(|host| Some((host, host.callee()?))) else {
        return Ok(foreign_call(args)?);
    };
    let ticket = Ticket { owner: host.handle, number: host.mailbox.ticket.get() };
    if cooperative::is_redirecting() {
        let abort = (host.mailbox.traits.get() & IS_ABORTABLE != 0).then_some(Abort::Interrupt);
        Ok(cooperative::run(Call { ticket, abort, around_pause }, || foreign_call(args))?)
    } else if can_pause() {
        call_on_thread(host, callee, ticket)
    } else {
        Ok(foreign_call(args)?)
    }
}

fn around_pause(pause: &mut dyn FnMut()) {
    exceptions::set_aside(pause);
}

fn call_on_thread(host: &Host, callee: Callee, ticket: Ticket) -> Result<i32, String> {
    let mailbox = host.mailbox;
    set_job_name(&callee.signature.name);
    let packed = mailbox.to_vec(callee.signature.argument_words);
    let loan = (mailbox.traits.get() & BORROWS_MEMORY != 0).then(|| host.lend_memory());
    // SAFETY: whoever declares a function vouches for its signature and its arguments.
    let task = unsafe { Task::new(0, callee, packed, host.inbox.clone(), loan) };
    let stack_size = mailbox.stack_kib.get() as usize * 1024;
    let ending = cooperative::run_on_thread(ticket, stack_size, || task.call())
        .map_err(|error| format!("it could not get a thread: {error}"))?;
    let Some(result) = ending.result else { return Ok(ESCAPED) };
    mailbox.write(&result);
    host.string.set(ending.string);
    Ok(ending.errno)
}
