//! When a thread that has run users' libraries may end.
//!
//! An ending thread runs their thread-local destructors. So it must not end while the process exits
//! or a library is being unloaded. Only a join shows that the destructors have finished, so a
//! second thread joins it.

use std::io;
use std::sync::{Condvar, LazyLock, PoisonError, mpsc};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use crate::sync::StaticMutex;
use crate::{exit, thread};

/// How long an unloading waits. A destructor may itself be waiting for the event loop.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// How long to wait before retrying if the joining thread could not be started.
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

/// Waits for the threads that are ending, and keeps the others from ending until [`release`]. If
/// one takes too long, it returns false and needs no `release`.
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
