//! What happens when a call that cannot pause waits for a lock that a paused call holds.

use std::cell::Cell;

use fermata_cooperative::{BLOCKED, Blocked};

use crate::host::Host;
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

/// Whether the ordinary call that C has just been left in was refused a lock.
pub(super) fn take_refusal() -> bool {
    IS_REFUSED.take()
}

fn around_forwarding(forward: &mut dyn FnMut()) {
    // Anywhere else the call may be a V8 fast call, or be on a fiber.
    if escape::has_landing() {
        // SAFETY: an ordinary call is running on this thread's own stack.
        Host::calling().inspect(|host| unsafe { host.isolate.dispatcher.check_loans() });
    }
    let resuming = Host::resuming().map(|host| &host.isolate.mailbox.resuming);
    let how = resuming.map(Cell::take);
    exceptions::set_aside(forward);
    resuming.zip(how).inspect(|(resuming, how)| resuming.set(*how));
}

fn refuse(give_up: &mut dyn FnMut()) {
    if escape::has_landing() {
        give_up();
        IS_REFUSED.set(true);
        // SAFETY: the hook's frames own nothing now. C's could never run again anyway, since the
        // thread would wait for good.
        unsafe { escape::leave() };
    }
}
