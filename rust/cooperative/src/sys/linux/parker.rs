//! Rust's `thread::park`, in which its channels wait.
//!
//! It keeps one futex word for each thread, and expects one waiter there. A second call would take
//! the word to a value that it then spins on, or use up the first one's token. Once either is seen,
//! the word is known to be a parker's that calls share. From then on each park ends at any unpark,
//! or after a short time. `park` is allowed that, and its callers look and park again.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use super::caller::Caller;
use super::park::{Outcome, Wait};
use super::queue;
use super::wait::Deadline;

/// The values of the word. Parking subtracts 1.
const NOTIFIED: u32 = 1;
pub(super) const PARKED: u32 = u32::MAX;
const PARKED_TWICE: u32 = PARKED - 1;

/// How long an unpark can go unnoticed, if it comes while the word does not say that anyone waits.
const INTERVAL: Duration = Duration::from_millis(16);

thread_local! {
    /// One at most for each Rust library. Each word lives as long as the thread.
    static SHARED: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// For a caller that is about to wait while the word is [`PARKED`].
pub(super) fn is_shared(word: &AtomicU32) -> bool {
    let address = word.as_ptr().addr();
    if word.load(SeqCst) == PARKED_TWICE && queue::has_waiters(address) {
        share(address);
    }
    SHARED.try_with(|shared| shared.borrow().contains(&address)) == Ok(true)
}

/// For such a caller that a wake-up for one has chosen. A read-write lock wakes all its readers.
pub(super) fn check_token(word: &AtomicU32) {
    if word.load(SeqCst) != NOTIFIED {
        share(word.as_ptr().addr());
    }
}

/// Waits on a shared word, and leaves a token in it for the caller to take.
pub(super) fn wait(caller: Caller<'_>, word: &AtomicU32, deadline: Deadline) {
    let address = word.as_ptr().addr();
    let place = caller.join(address);
    let is_notified = match word.swap(PARKED, SeqCst) {
        NOTIFIED => {
            caller.leave(place);
            true
        }
        _ => {
            let deadline = Deadline::after(deadline.left().unwrap_or(INTERVAL).min(INTERVAL));
            caller.wait(Wait { place, deadline, lock: None, look: None }) == Outcome::Woken(1)
        }
    };
    if is_notified {
        queue::wake(address, usize::MAX);
    }
    word.store(NOTIFIED, SeqCst);
}

/// Those who wait there come back, and so learn of it.
fn share(address: usize) {
    let is_new = SHARED.try_with(|shared| {
        let is_new = !shared.borrow().contains(&address);
        shared.borrow_mut().extend(is_new.then_some(address));
        is_new
    });
    if is_new == Ok(true) {
        queue::wake(address, usize::MAX);
    }
}
