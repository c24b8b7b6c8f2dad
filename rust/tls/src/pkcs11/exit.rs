//! Keeps threads out of a module while `exit` runs its destructors, which would crash them.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crate::sys;

/// How long `exit` waits. A token that hangs must not keep the process from ending.
const MAX_WAIT: Duration = Duration::from_secs(1);

static IS_EXITING: AtomicBool = AtomicBool::new(false);
static HAS_STOPPED_WAITING: AtomicBool = AtomicBool::new(false);
static CALLERS: AtomicUsize = AtomicUsize::new(0);

/// Runs work that calls a module, and does not unwind. Once the process is exiting, it never does.
pub(super) fn unless_exiting(work: impl FnOnce()) {
    CALLERS.fetch_add(1, SeqCst);
    if !IS_EXITING.load(SeqCst) {
        work();
    }
    CALLERS.fetch_sub(1, SeqCst);
}

/// Comes before each call of a module. If `exit` has stopped waiting, this never returns.
pub(super) fn halt_if_too_late() {
    while HAS_STOPPED_WAITING.load(SeqCst) {
        thread::park();
    }
}

/// Has `exit` wait for such work, ahead of every destructor that is registered so far.
pub(super) fn go_first() -> bool {
    sys::at_exit(wait_for_callers)
}

/// Has an `exit` on this thread wait ahead of later destructors too, if it is the main thread.
/// glibc drops the exiting thread's locals before it calls any handler.
pub(super) fn watch_main_thread() {
    struct Watch;
    impl Drop for Watch {
        fn drop(&mut self) {
            wait_for_callers();
        }
    }
    thread_local!(static WATCH: Watch = const { Watch });
    if sys::is_main_thread() {
        WATCH.with(|_| {});
    }
}

extern "C" fn wait_for_callers() {
    if IS_EXITING.swap(true, SeqCst) {
        return;
    }
    let start = Instant::now();
    while CALLERS.load(SeqCst) > 0 && start.elapsed() < MAX_WAIT {
        thread::sleep(Duration::from_millis(1));
    }
    HAS_STOPPED_WAITING.store(true, SeqCst);
}
