//! Collecting a host's events.

use fermata_core::Inbox;

use crate::host_calls;

/// The most events in one reply, which bounds the time that the event loop spends on it.
const BATCH: usize = 4096;

/// Blocks until the host may have events. Unlike the other exports, it is for any thread.
#[unsafe(no_mangle)]
pub extern "C" fn fermata_events_listen(host: u32) -> i32 {
    Inbox::find(host).map(|inbox| inbox.listen()).is_some().into()
}

host_calls! {
    /// Ends the current or the next `fermata_events_listen`.
    fn fermata_events_interrupt(host) {
        host.inbox.interrupt();
        Ok(0)
    }

    /// Returns 0 if there are no events, and otherwise replies with pairs of kind and subject.
    fn fermata_events_take(host) {
        if !host.inbox.has_events() {
            return Ok(0);
        }
        let events = host.inbox.take(BATCH).into_iter();
        Ok(host.mailbox.reply_integers(events.flat_map(|it| [it.kind as i32, it.subject as i32])))
    }
}
