//! The runtime's event loop, as the driver's bell.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use fermata_addon::Bell;

/// Long enough for an event loop with nothing else to do to go to sleep.
const BREAK: Duration = Duration::from_micros(10);

pub(crate) struct EventLoop {
    pub(crate) bell: Arc<Bell>,
    pub(crate) is_deno: bool,
}

impl fermata_core::Bell for EventLoop {
    fn ring(&self) {
        // It fails only once the isolate has ended, when nobody is left to tell.
        self.bell.ring();
    }

    /// Deno's scheduler looks for I/O when it runs out of work, and else only every 61st round. An
    /// event loop that rings for itself never runs out, so another thread rings, after a break.
    fn ring_after_io(&self) {
        let ringer = self.is_deno.then(ringer).flatten();
        if ringer.is_none_or(|ringer| ringer.send(self.bell.clone()).is_err()) {
            self.ring();
        }
    }

    fn keep_alive(&self, is_needed: bool) {
        self.bell.keep_alive(is_needed);
    }
}

/// That thread, which all hosts share. `None` while it cannot be started.
fn ringer() -> Option<&'static Sender<Arc<Bell>>> {
    static RINGER: OnceLock<Sender<Arc<Bell>>> = OnceLock::new();
    if let Some(ringer) = RINGER.get() {
        return Some(ringer);
    }
    let (sender, bells) = mpsc::channel::<Arc<Bell>>();
    let ring_each = move || {
        for bell in bells {
            thread::sleep(BREAK);
            bell.ring();
        }
    };
    thread::Builder::new().name("fermata-ringer".into()).spawn(ring_each).ok()?;
    // The thread of whoever loses a race here ends with its sender.
    Some(RINGER.get_or_init(|| sender))
}
