//! Waiting for a lock or a condition.

use super::queue::Place;
use super::scope::Scope;
use super::wait::Deadline;

impl Scope {
    /// Joins the queue at an address. [`wait_in_queue`](Self::wait_in_queue) must follow.
    pub(super) fn join_queue(&self, address: usize) {
        self.place.set(Some(Place::take(address, self.waker().cloned())));
    }

    /// False if the time is up first. An abort does not end it.
    pub(super) fn wait_in_queue(&self, deadline: Deadline) -> bool {
        while let Some(place) = self.place.take() {
            if place.is_woken() || deadline.has_passed() {
                return place.leave();
            }
            self.place.set(Some(place));
            if self.poll(&mut [], self.until_woken(deadline)).is_err() {
                self.give_way();
            }
        }
        true
    }
}
