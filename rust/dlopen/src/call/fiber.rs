//! The bodies of suspending calls that run on their jobs' own stacks. Each makes the call that is
//! in the mailbox, leaves the result there, and returns its `errno`.

use fermata_cooperative::{self as cooperative, Call, CallId};

use super::suspending::{HAS_AFTER, abort_of, begin};
use crate::callback::pausing::claim_mailbox;
use crate::exceptions;
use crate::sys::Errors;
use crate::types::ending::Returned;

/// A plain suspending call. Only TypeScript resumes it.
pub(crate) fn foreign_call(_: &[u8]) -> Result<i32, &'static str> {
    let (host, callee) = begin()?;
    let mailbox = host.isolate.mailbox;
    Errors::default().set();
    // SAFETY: whoever declares a function vouches for its signature and its arguments.
    unsafe { callee.call(|packed| mailbox.read(packed), |result| mailbox.write(result)) };
    Ok(Errors::get().errno())
}

/// A cooperative call. It also pauses where C would block, and the driver may resume it from there.
pub(crate) fn cooperative_call(_: &[u8]) -> Result<i32, &'static str> {
    let (host, callee) = begin()?;
    let mailbox = host.isolate.mailbox;
    let call = Call {
        id: CallId { owner: host.handle, number: mailbox.subject.get() },
        abort: abort_of(mailbox.traits.get()),
        has_after: mailbox.traits.get() & HAS_AFTER != 0,
        around_pause: |pause| exceptions::set_aside(pause),
    };
    super::blocked::prepare();
    let mut undelivered = None;
    let errno = cooperative::run(call, || {
        Errors::default().set();
        // SAFETY: as above, and the result is the function's.
        unsafe {
            callee.call(
                |packed| mailbox.read(packed),
                |result| match mailbox.resuming.get() {
                    0 => undelivered = Some(Returned::new(callee.signature, result)),
                    _ => mailbox.write(result),
                },
            );
        }
        Errors::get().errno()
    });
    if let Some(returned) = undelivered {
        claim_mailbox(mailbox);
        host.isolate.deliver(returned);
    }
    Ok(errno)
}
