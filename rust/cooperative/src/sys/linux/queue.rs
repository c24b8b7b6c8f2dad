//! The calls that wait for a lock or a condition, by its address. Any thread may wake them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fermata_extension::Waker;

/// By address, and then in order of arrival.
type Waiting = BTreeMap<(usize, u64), Option<Arc<Waker>>>;

static WAITING: Mutex<Waiting> = Mutex::new(BTreeMap::new());
/// How many places there are, by a hash of their address. It spares most wake-ups the lock.
static COUNTS: [AtomicUsize; 61] = [const { AtomicUsize::new(0) }; 61];
static ARRIVALS: AtomicU64 = AtomicU64::new(0);

/// A place in the queue. Dropping it gives it up.
pub(super) struct Place((usize, u64));

impl Place {
    pub(super) fn take(address: usize, waker: Option<Arc<Waker>>) -> Self {
        let key = (address, ARRIVALS.fetch_add(1, SeqCst));
        count(address).fetch_add(1, SeqCst);
        waiting().insert(key, waker);
        Self(key)
    }

    pub(super) fn is_woken(&self) -> bool {
        !waiting().contains_key(&self.0)
    }

    /// Gives it up, and says whether it was woken first.
    pub(super) fn leave(self) -> bool {
        waiting().remove(&self.0).is_none()
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        waiting().remove(&self.0);
        count(self.0.0).fetch_sub(1, SeqCst);
    }
}

/// Wakes up to `most` of those that have waited longest at this address.
#[inline]
pub(super) fn wake(address: usize, most: usize) {
    if count(address).load(SeqCst) > 0 {
        wake_waiting(address, most);
    }
}

#[cold]
fn wake_waiting(address: usize, most: usize) {
    let mut waiting = waiting();
    for _ in 0..most {
        let Some((&key, _)) = waiting.range((address, 0)..=(address, u64::MAX)).next() else {
            return;
        };
        waiting.remove(&key).flatten().inspect(|waker| waker.wake());
    }
}

fn count(address: usize) -> &'static AtomicUsize {
    &COUNTS[address % COUNTS.len()]
}

fn waiting() -> MutexGuard<'static, Waiting> {
    WAITING.lock().unwrap_or_else(PoisonError::into_inner)
}
