//! The waiters for each lock, condition, semaphore or futex, by its address. Any thread may wake
//! them.
//!
//! Each event loop's calls form a separate queue, called a `lane` in the code. A wake-up reaches
//! every queue, so no waiter depends on another event loop being free.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fermata_extension::Waker;
use fermata_internal::internal;

static QUEUE: Mutex<Queue> =
    Mutex::new(Queue { waiting: BTreeMap::new(), woken: BTreeSet::new(), arrivals: 0 });
/// The number of waiters, by a hash of their address. Most wake-ups read this and skip the lock.
static COUNTS: [AtomicUsize; 1021] = [const { AtomicUsize::new(0) }; 1021];
/// The number of non-empty queues.
static LANES: AtomicUsize = AtomicUsize::new(0);

struct Queue {
    waiting: BTreeMap<Place, Waiter>,
    woken: BTreeSet<Place>,
    arrivals: usize,
}

/// How to wake a waiter.
pub(super) enum Waiter {
    /// A paused call. It has no waker if it could not get one.
    Call(Option<Arc<Waker>>),
    /// Code that blocks its thread. It has a queue to itself.
    Thread(Unparker),
}

/// A place in the queue, which is kept until [`leave`](Self::leave).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) address: usize,
    lane: usize,
    arrival: usize,
}

/// A waiter's position in its queue.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    /// A [`wake`] has chosen it.
    Woken,
    First,
    Behind,
}

impl Place {
    pub(super) fn take(address: usize, waiter: Waiter) -> Self {
        let mut queue = queue();
        queue.arrivals += 1;
        let lane = match waiter {
            // SAFETY: it has no precondition.
            Waiter::Call(_) => (unsafe { libc::pthread_self() }) as usize,
            Waiter::Thread(_) => usize::MAX - queue.arrivals,
        };
        let place = Self { address, lane, arrival: queue.arrivals };
        if queue.first_beside(place).is_none() {
            LANES.fetch_add(1, SeqCst);
        }
        queue.waiting.insert(place, waiter);
        count(address).fetch_add(1, SeqCst);
        place
    }

    pub(super) fn standing(self) -> Standing {
        let queue = queue();
        match queue.woken.get(&self) {
            Some(_) => Standing::Woken,
            None if queue.first_beside(self) == Some(self) => Standing::First,
            None => Standing::Behind,
        }
    }

    /// Leaves the queue, and returns the last position. If that was first, the next waiter is
    /// woken.
    pub(super) fn leave(self) -> Standing {
        let mut queue = queue();
        if queue.woken.remove(&self) {
            return Standing::Woken;
        }
        let was_first = queue.first_beside(self) == Some(self);
        queue.remove(self);
        if !was_first {
            return Standing::Behind;
        }
        queue.first_beside(self).inspect(|next| queue.waiting[next].rouse());
        Standing::First
    }
}

/// Ends the waits of up to `most` waiters in each queue at this address. Returns how many ended.
#[inline]
pub(super) fn wake(address: usize, most: usize) -> usize {
    if may_have_waiters(address) { queue().wake(address, most) } else { 0 }
}

/// Makes the first waiter in each queue at this address try again. It keeps its place.
#[inline]
pub(super) fn prompt(address: usize) {
    if may_have_waiters(address) {
        queue().prompt(address);
    }
}

#[inline]
pub(super) fn has_waiters(address: usize) -> bool {
    may_have_waiters(address) && queue().first_from(address, 0).is_some()
}

pub(super) fn count_lanes() -> usize {
    LANES.load(SeqCst)
}

impl Queue {
    #[cold]
    fn wake(&mut self, address: usize, most: usize) -> usize {
        let (mut lane, mut total) = (0, 0);
        while let Some(first) = self.first_from(address, lane) {
            for _ in 0..most {
                let Some(place) = self.first_beside(first) else { break };
                self.remove(place).inspect(Waiter::rouse);
                self.woken.insert(place);
                total += 1;
            }
            lane = first.lane + 1;
        }
        total
    }

    #[cold]
    fn prompt(&self, address: usize) {
        let next = |first: &Place| self.first_from(address, first.lane + 1);
        for first in std::iter::successors(self.first_from(address, 0), next) {
            self.waiting[&first].rouse();
        }
    }

    fn remove(&mut self, place: Place) -> Option<Waiter> {
        let waiter = self.waiting.remove(&place)?;
        count(place.address).fetch_sub(1, SeqCst);
        if self.first_beside(place).is_none() {
            LANES.fetch_sub(1, SeqCst);
        }
        Some(waiter)
    }

    /// The first waiter in this queue, or else in the next queue at this address.
    fn first_from(&self, address: usize, lane: usize) -> Option<Place> {
        let (&first, _) = self.waiting.range(Place { address, lane, arrival: 0 }..).next()?;
        (first.address == address).then_some(first)
    }

    /// The first waiter in the same queue as `place`.
    fn first_beside(&self, place: Place) -> Option<Place> {
        self.first_from(place.address, place.lane).filter(|first| first.lane == place.lane)
    }
}

impl Waiter {
    fn rouse(&self) {
        match self {
            Self::Call(waker) => waker.iter().for_each(|waker| waker.wake()),
            // SAFETY: the handle is freed only by a drop.
            Self::Thread(unparker) => unsafe { (internal().unpark)(unparker.0) },
        }
    }
}

/// Ends a thread's sleep in the core's `await_events`.
pub(super) struct Unparker(*mut c_void);

// SAFETY: any thread may use and free the handle.
unsafe impl Send for Unparker {}

impl Unparker {
    pub(super) fn of_this_thread() -> Self {
        Self((internal().unparker_new)())
    }
}

impl Drop for Unparker {
    fn drop(&mut self) {
        // SAFETY: this is the handle's only owner.
        unsafe { (internal().unparker_free)(self.0) };
    }
}

/// A lock-free check that can give false positives.
#[inline]
pub(super) fn may_have_waiters(address: usize) -> bool {
    count(address).load(SeqCst) > 0
}

#[inline]
fn count(address: usize) -> &'static AtomicUsize {
    &COUNTS[address % COUNTS.len()]
}

fn queue() -> MutexGuard<'static, Queue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}
