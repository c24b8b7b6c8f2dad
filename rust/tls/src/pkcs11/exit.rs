//! Keeps threads out of a module while `exit` runs its destructors, which would crash them.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

/// A call that takes longer is waiting for its token, and so is in no freed memory.
const PATIENCE: Duration = Duration::from_secs(1);

static IS_EXITING: AtomicBool = AtomicBool::new(false);
static CALLERS: AtomicUsize = AtomicUsize::new(0);

/// Runs work that calls a module, and does not unwind. Once the process is exiting, it never does.
pub(super) fn unless_exiting(work: impl FnOnce()) {
    CALLERS.fetch_add(1, SeqCst);
    if !IS_EXITING.load(SeqCst) {
        work();
    }
    CALLERS.fetch_sub(1, SeqCst);
}

/// Has `exit` wait for such work, ahead of every destructor that is registered so far.
pub(super) fn go_first() -> bool {
    extern "C" fn wait_for_callers() {
        if IS_EXITING.swap(true, SeqCst) {
            return;
        }
        let start = Instant::now();
        while CALLERS.load(SeqCst) > 0 && start.elapsed() < PATIENCE {
            thread::sleep(Duration::from_millis(1));
        }
    }
    crate::sys::at_exit(wait_for_callers)
}
