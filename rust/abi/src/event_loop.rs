//! The runtime's event loop, as the driver wakes it.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use fermata_addon::LoopWaker;

/// Long enough for an event loop with nothing else to do to go to sleep.
const BREAK: Duration = Duration::from_micros(10);

pub(crate) struct EventLoop {
    pub(crate) loop_waker: Arc<LoopWaker>,
    pub(crate) is_deno: bool,
}

impl fermata_core::LoopWaker for EventLoop {
    fn wake(&self) {
        // It fails only once the isolate has ended, when nobody is left to tell.
        self.loop_waker.wake();
    }

    /// Deno's scheduler polls I/O when it runs out of work, and otherwise only every 61st tick. An
    /// event loop that wakes itself never runs out, so another thread wakes it after a short sleep.
    fn wake_after_io(&self) {
        let helper = self.is_deno.then(helper).flatten();
        if helper.is_none_or(|helper| helper.send(self.loop_waker.clone()).is_err()) {
            self.wake();
        }
    }

    fn keep_alive(&self, is_needed: bool) {
        self.loop_waker.keep_alive(is_needed);
    }
}

/// The thread that wakes Deno's event loops, shared by all hosts. `None` while it cannot be
/// started.
fn helper() -> Option<&'static Sender<Arc<LoopWaker>>> {
    static HELPER: OnceLock<Sender<Arc<LoopWaker>>> = OnceLock::new();
    if let Some(helper) = HELPER.get() {
        return Some(helper);
    }
    let (sender, wakers) = mpsc::channel::<Arc<LoopWaker>>();
    let wake_each = move || {
        for loop_waker in wakers {
            thread::sleep(BREAK);
            loop_waker.wake();
        }
    };
    thread::Builder::new().name("fermata-waker".into()).spawn(wake_each).ok()?;
    // If two callers race, the loser's thread ends when its sender is dropped.
    Some(HELPER.get_or_init(|| sender))
}
