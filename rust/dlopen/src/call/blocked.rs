//! What happens when a call that cannot pause waits for a lock that a paused call holds.

use std::cell::Cell;

use fermata_cooperative::{BLOCKED, Blocked};
use fermata_internal::internal;

use crate::callback::pausing::{despite_block, pause_for_handler};
use crate::host::Host;
use crate::mailbox::LOCK_WAIT;
use crate::{escape, exceptions};

thread_local! {
    /// Set from the jump out of an ordinary call until its landing.
    static IS_REFUSED: Cell<bool> = const { Cell::new(false) };
}

/// Must come before a cooperative call pauses.
#[inline]
pub(super) fn prepare() {
    BLOCKED.get_or_init(|| Blocked { around_forwarding, refuse });
}

/// Whether the ordinary call that just ended by a jump was refused a lock.
pub(super) fn take_refusal() -> bool {
    IS_REFUSED.take()
}

fn around_forwarding(forward: &mut dyn FnMut()) {
    forget_lost_calls();
    let resuming = Host::resuming().map(|host| &host.isolate.mailbox.resuming);
    let how = resuming.map(Cell::take);
    exceptions::set_aside(forward);
    resuming.zip(how).inspect(|(resuming, how)| resuming.set(*how));
}

/// Asks TypeScript to drop the paused calls whose memory is gone. TypeScript cannot be reached from
/// a call of another FFI, which may be a V8 fast call, nor from a job that is not one of its
/// suspending calls.
fn forget_lost_calls() {
    if escape::has_landing() {
        // SAFETY: an ordinary call is running on this thread's own stack.
        Host::calling().inspect(|host| unsafe { host.isolate.dispatcher.check_loans() });
    } else if let Some(host) = Host::resuming().filter(|it| it.isolate.tag() == (internal().tag)())
    {
        host.isolate.mailbox.blocked.set(LOCK_WAIT);
        despite_block(|| pause_for_handler(host.isolate.mailbox));
    }
}

fn refuse(give_up: &mut dyn FnMut()) {
    if escape::has_landing() {
        give_up();
        IS_REFUSED.set(true);
        // SAFETY: the hook's frames own nothing now. C's frames could never run again anyway, since
        // the thread would deadlock.
        unsafe { escape::leave() };
    }
}
