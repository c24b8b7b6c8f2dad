//! Waiting in the [queue](super::queue): a cooperative call pauses, and any other caller blocks the
//! thread and runs its calls [forward](super::forward).
//!
//! A release in a redirected library wakes a waiter at once. A release in other code or another
//! process wakes nobody, so the first waiter of each queue also polls, with its `look` function.

use std::cell::Cell;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use fermata_extension::can_pause;
use fermata_extension::sys::api;
use fermata_internal::{NamedWait, Wake, internal};

use super::caller::Caller;
use super::forward::Which;
use super::give_up::abandon;
use super::holders::{self, OTHER_CODE};
use super::lock::Lock;
use super::queue::{self, Place, Standing, Unparker, Waiter};
use super::scope::{self, Scope};
use super::wait::Deadline;
use super::{deadlock, errno, forward, own_code};
use crate::BLOCKED;

/// The polling interval doubles up to this. With many queues it grows further, so that together
/// they poll at most a few hundred times a second.
const LONGEST_INTERVAL: Duration = Duration::from_millis(16);
const INTERVAL_PER_LANE: Duration = Duration::from_millis(4);
/// The delay before calls are run forward. Most waits are for another thread, and end sooner.
const GRACE: Duration = Duration::from_millis(1);
/// After this long, a call that has an `after` is run too: it may hold a futex or a semaphore.
const SPARING: Duration = Duration::from_millis(100);
/// The same, where the holder is known. Only the holder could be waiting for such a call.
const SPARING_FOR_HOLDER: Duration = Duration::from_millis(900);
/// A thread that has been blocked for this long prints a warning.
pub(super) const LONG: Duration = Duration::from_secs(1);

/// What to wait for.
pub(super) struct Wait<'a> {
    pub(super) what: &'static NamedWait,
    pub(super) place: Place,
    pub(super) deadline: Deadline,
    /// The lock, if it is one.
    pub(super) lock: Option<Lock>,
    /// Polls whether the wait is over, in case no wake-up comes.
    pub(super) look: Option<&'a mut dyn FnMut() -> bool>,
}

/// How a wait has ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Woken,
    /// Polling found that the wait was over.
    Found,
    TimedOut,
}

impl Caller<'_> {
    /// Joins the queue. The place must be passed to [`wait`](Self::wait) or [`leave`](Self::leave).
    pub(super) fn join(self, address: usize) -> Place {
        let waiter = match self.pausable() {
            Some(scope) => Waiter::Call(scope.waker()),
            None => Waiter::Thread(Unparker::of_this_thread()),
        };
        let place = Place::take(address, waiter);
        self.scope.inspect(|scope| scope.place.set(Some(place)));
        place
    }

    pub(super) fn leave(self, place: Place) -> Standing {
        self.scope.inspect(|scope| scope.place.set(None));
        place.leave()
    }

    /// Waits until `attempt` returns `Some`. It is called at once, and whenever the waiter is
    /// prompted.
    pub(super) fn retry<T>(
        self,
        what: &'static NamedWait,
        address: usize,
        lock: Option<Lock>,
        deadline: Deadline,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        let mut result = None;
        let mut look = || {
            result = result.take().or_else(&mut attempt);
            result.is_some()
        };
        // A wake-up for an address's earlier use means nothing here.
        while let Outcome::Woken = self.wait(Wait {
            what,
            place: self.join(address),
            deadline,
            lock,
            look: Some(&mut look),
        }) {}
        result
    }

    /// Waits, and preserves `errno`. An abort does not end the wait: no library expects it to fail,
    /// and the library would go on to use data that another call is still using.
    pub(super) fn wait(self, mut wait: Wait<'_>) -> Outcome {
        let saved = errno::get();
        self.scope.inspect(|scope| scope.wanted.set(wait.lock));
        let is_found = match self.pausable() {
            Some(scope) => scope.pausing(|| Some(pause_by_name(scope, &mut wait))) == Some(true),
            None => self.block(&mut wait),
        };
        self.scope.inspect(|scope| scope.wanted.set(None));
        let standing = self.leave(wait.place);
        errno::set(saved);
        match standing {
            _ if is_found => Outcome::Found,
            Standing::Woken => Outcome::Woken,
            _ => Outcome::TimedOut,
        }
    }

    /// Yields to the thread's other calls that can run without waiting.
    pub(super) fn yield_to_loop(self) {
        match self.pausable() {
            Some(scope) => {
                scope.pausing(|| {
                    scope.yield_to_loop();
                    Some(())
                });
            }
            None => self.blocking(|| {
                forward::await_events(Duration::ZERO);
                forward::run_due_calls(Which::All, || false);
            }),
        }
    }

    /// Returns whether polling ended the wait.
    fn block(self, wait: &mut Wait<'_>) -> bool {
        let (start, mut interval) = (Instant::now(), Duration::ZERO);
        let is_held_here = wait.lock.is_some_and(|it| !holders::excluding(it).is_empty());
        let sparing = if is_held_here { SPARING_FOR_HOLDER } else { SPARING };
        self.blocking(|| {
            loop {
                if let Some(is_found) = wait.verdict() {
                    return is_found;
                }
                let waited = start.elapsed();
                if is_held_here || waited >= GRACE {
                    let mut verdict = None;
                    let which = if waited < sparing { Which::SparingAfter } else { Which::All };
                    let has_run = forward::run_due_calls(which, || {
                        verdict = wait.verdict();
                        verdict.is_some()
                    });
                    if let Some(is_found) = verdict {
                        return is_found;
                    }
                    if has_run && waited < LONG {
                        forward::await_events(Duration::ZERO);
                        continue;
                    }
                }
                let is_stuck = wait.lock.is_some_and(forward::needs_event_loop);
                if (is_stuck || waited >= LONG) && self.cope(wait, is_stuck) {
                    continue;
                }
                interval = next_interval(interval, LONGEST_INTERVAL);
                forward::await_events(wait.deadline.left().unwrap_or(interval).min(interval));
            }
        })
    }

    /// Handles a wait that may never end while the event loop is blocked. Returns true if it let
    /// the event loop run.
    #[cold]
    fn cope(self, wait: &Wait<'_>, is_stuck: bool) -> bool {
        let Some(call) = scope::any_job().and_then(|job| Scope::of(job, |it| Some(it.call))) else {
            return false;
        };
        let may_pause = can_pause() && !forward::is_forwarding() && own_code::is_running();
        if may_pause && forward::any_needs_event_loop() {
            // A job that is not cooperative pauses as a last resort.
            let mut outcome = Ok(0);
            // SAFETY: there are no entries.
            let mut nap = || outcome = errno::check(unsafe { (api().poll)(null_mut(), 0, 4) });
            (call.around_pause)(&mut nap);
            if outcome == Err(libc::ECANCELED) {
                self.leave(wait.place);
                abandon();
            }
            return true;
        }
        if wait.deadline.left().is_some() {
            return false;
        }
        if is_stuck && !scope::is_in_job() && holders::locks_of(OTHER_CODE).is_empty() {
            BLOCKED.get().inspect(|it| (it.refuse)(&mut || _ = self.leave(wait.place)));
        }
        report(wait.place.address, is_stuck);
        false
    }

    fn blocking<T>(self, action: impl FnOnce() -> T) -> T {
        match self.scope {
            Some(scope) => scope.blocking(action),
            None => action(),
        }
    }
}

/// As [`pause`], in a way that dumps and the search for deadlocks can see.
fn pause_by_name(scope: &Scope, wait: &mut Wait<'_>) -> bool {
    // A lock that is free by now is no part of a deadlock.
    if let Some(is_found) = wait.verdict() {
        return is_found;
    }
    scope.waits_for_good.set(wait.lock.is_some() && wait.deadline.left().is_none());
    if scope.waits_for_good.get() {
        deadlock::check(scope.job);
    }
    (internal().name_wait)(Some(wait.what));
    let is_found = pause(scope, wait);
    (internal().name_wait)(None);
    scope.waits_for_good.set(false);
    is_found
}

/// Returns whether polling ended the wait.
fn pause(scope: &Scope, wait: &mut Wait<'_>) -> bool {
    let mut interval = Duration::ZERO;
    loop {
        let mut end = wait.deadline;
        if wait.look.is_some() && wait.place.standing() == Standing::First {
            let longest = LONGEST_INTERVAL.max(INTERVAL_PER_LANE * queue::count_lanes() as u32);
            interval = next_interval(interval, longest);
            end = Deadline::after(end.left().unwrap_or(interval).min(interval));
        }
        if scope.wait_for_fds(&mut [], scope.until_woken(end), Wake::All).is_err() {
            scope.yield_to_loop();
        }
        // A prompt can come just before the release, when a condition wait unlocks its mutex.
        if !end.has_passed() {
            interval = Duration::ZERO;
        }
        if let Some(is_found) = wait.verdict() {
            return is_found;
        }
    }
}

fn next_interval(last: Duration, longest: Duration) -> Duration {
    (last * 2).clamp(longest / 16, longest)
}

impl Wait<'_> {
    /// `None` if the wait continues. Otherwise, whether polling ended it.
    fn verdict(&mut self) -> Option<bool> {
        if self.place.standing() == Standing::Woken {
            return Some(false);
        }
        let is_found = self.look.as_mut().is_some_and(|look| look());
        (is_found || self.deadline.has_passed()).then_some(is_found)
    }
}

/// Warns of a blocked event loop, unless the last warning was for the same address.
fn report(address: usize, is_stuck: bool) {
    thread_local! {
        static LAST: Cell<usize> = const { Cell::new(0) };
    }
    let what = match is_stuck {
        true => "the paused cooperative call that holds this lock needs the event loop to resume",
        false => "it has waited over a second, perhaps for a paused call that needs the event loop",
    };
    if LAST.replace(address) != address {
        super::give_up::warn(format_args!(
            "a call that cannot pause is blocking the event loop, waiting on {address:#x}: {what}. \
             Declare its function as `suspending`, in a library that is opened as `cooperative`"
        ));
    }
}
