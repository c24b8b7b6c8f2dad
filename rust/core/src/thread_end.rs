//! When a thread that has run users' libraries may end.
//!
//! It then runs their thread-local destructors, so it must not while the process exits, nor while a
//! library is unloaded. Only a join shows that those are over, so a second thread joins it.

use std::io;
use std::sync::{Condvar, LazyLock, PoisonError, mpsc};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use crate::sync::StaticMutex;
use crate::{exit, thread};

/// How long an unloading waits. A destructor may itself be waiting for the event loop.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// How soon a thread asks again for one to join it, if the system had none.
const RETRY: Duration = Duration::from_secs(1);
const JOINER_STACK_SIZE: usize = 128 << 10;

#[derive(Default)]
struct Counts {
    ending: usize,
    holds: usize,
}

static COUNTS: LazyLock<StaticMutex<Counts>> = LazyLock::new(StaticMutex::default);
static CHANGED: Condvar = Condvar::new();

/// Starts a thread that ends after `run`, as soon as it may.
pub(crate) fn spawn(
    name: &str,
    stack_size: usize,
    run: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let handle = thread::spawn(name, stack_size, move || {
        run();
        receiver.recv().into_iter().for_each(end);
    })?;
    let _ = sender.send(handle);
    Ok(())
}

/// Waits for the threads that are ending, and lets no other begin to until [`release`]. False, with
/// nothing to undo, if one takes too long.
pub(crate) extern "C" fn hold() -> bool {
    let mut counts = COUNTS.lock();
    counts.holds += 1;
    let waited = CHANGED.wait_timeout_while(counts, MAX_WAIT, |counts| counts.ending > 0);
    let is_held = waited.unwrap_or_else(PoisonError::into_inner).0.ending == 0;
    if !is_held {
        release();
    }
    is_held
}

pub(crate) extern "C" fn release() {
    COUNTS.lock().holds -= 1;
    CHANGED.notify_all();
}

/// Returns once the calling thread, whose handle this is, may end.
fn end(this: JoinHandle<()>) {
    let joiner = loop {
        match start_joiner() {
            Ok(joiner) => break joiner,
            Err(_) => std::thread::sleep(RETRY),
        }
    };
    let waited = CHANGED.wait_while(COUNTS.lock(), |counts| counts.holds > 0);
    let mut counts = waited.unwrap_or_else(PoisonError::into_inner);
    if !exit::delay() {
        drop(counts);
        loop {
            std::thread::park();
        }
    }
    counts.ending += 1;
    let _ = joiner.send(this);
}

/// The joiner runs no library's code, so it may end at any time.
fn start_joiner() -> io::Result<mpsc::Sender<JoinHandle<()>>> {
    let (sender, receiver) = mpsc::channel::<JoinHandle<()>>();
    Builder::new().name("fermata-join".into()).stack_size(JOINER_STACK_SIZE).spawn(move || {
        let _ = receiver.recv().map(JoinHandle::join);
        exit::allow();
        COUNTS.lock().ending -= 1;
        CHANGED.notify_all();
    })?;
    Ok(sender)
}
