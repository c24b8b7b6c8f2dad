//! Keeps our threads out of users' libraries while `exit` runs those libraries' destructors.
//!
//! `exit` first waits for ending threads and PKCS #11 calls. On Linux's main thread, that wait
//! precedes all exit handlers. Elsewhere it precedes those that were registered before the last new
//! library was opened.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crate::sys;

/// How long `exit` waits. A library that hangs must not keep the process from ending.
const MAX_WAIT: Duration = Duration::from_secs(1);

static IS_EXITING: AtomicBool = AtomicBool::new(false);
static HAS_STOPPED_WAITING: AtomicBool = AtomicBool::new(false);
static DELAYS: AtomicUsize = AtomicUsize::new(0);

/// Makes `exit` wait for a matching [`allow`]. Does nothing and returns false if `exit` has begun.
pub(crate) extern "C" fn delay() -> bool {
    DELAYS.fetch_add(1, SeqCst);
    let is_too_late = IS_EXITING.load(SeqCst);
    if is_too_late {
        allow();
    }
    !is_too_late
}

pub(crate) extern "C" fn allow() {
    DELAYS.fetch_sub(1, SeqCst);
}

/// If `exit` has stopped waiting, this never returns.
pub(crate) extern "C" fn halt_if_too_late() {
    while HAS_STOPPED_WAITING.load(SeqCst) {
        thread::park();
    }
}

/// Makes `exit` wait before it runs any destructor that is registered so far. False if it cannot.
pub(crate) extern "C" fn go_first() -> bool {
    sys::thread::at_process_exit(wait_for_delays)
}

/// On the main thread, makes `exit` also wait before destructors that are registered later. glibc
/// drops the exiting thread's locals before it calls any handler.
pub(crate) fn watch_main_thread() {
    struct Watch;
    impl Drop for Watch {
        fn drop(&mut self) {
            wait_for_delays();
        }
    }
    thread_local!(static WATCH: Watch = const { Watch });
    if cfg!(target_os = "linux") && sys::thread::is_main() {
        WATCH.with(|_| {});
    }
}

extern "C" fn wait_for_delays() {
    if IS_EXITING.swap(true, SeqCst) {
        return;
    }
    let start = Instant::now();
    while DELAYS.load(SeqCst) > 0 && start.elapsed() < MAX_WAIT {
        thread::sleep(Duration::from_millis(1));
    }
    HAS_STOPPED_WAITING.store(true, SeqCst);
}
