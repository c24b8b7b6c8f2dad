//! The driver's turn on the event loop: collect what has happened, take the steps that follow from
//! it, and report to the host, until there is nothing to do or the slice is over.

use std::time::{Duration, Instant};

use super::steps::{Report, Step};
use super::watches::{Cause, Watcher};
use super::{Driver, State, Wait};
use crate::inbox::Event;
use crate::spin::Spin;
use crate::stack::Allocator;

/// How long jobs may run before the event loop runs timers and I/O.
const SLICE: Duration = Duration::from_millis(2);
/// The most reports that one turn returns.
const BATCH: usize = 256;

pub(super) struct Pace {
    slice_end: Instant,
    /// Whether the event loop has been woken for a new slice.
    has_woken_loop: bool,
    /// Whether a job has begun a slice by itself since a wake-up was last answered.
    has_extended: bool,
    spin: Spin,
    /// Whether a native wait has begun since the driver last rested. Otherwise it does not spin.
    pub(super) has_new_wait: bool,
    events: Vec<Event>,
}

impl Pace {
    pub(super) fn new() -> Self {
        let slice_end = Instant::now() + SLICE;
        Self {
            slice_end,
            has_woken_loop: false,
            has_extended: false,
            spin: Spin::default(),
            has_new_wait: false,
            events: vec![],
        }
    }
}

impl Driver {
    /// The event loop has answered a wake-up, so timers and I/O have run.
    pub fn begin_slice(&self) {
        let pace = &mut self.state.borrow_mut().pace;
        (pace.slice_end, pace.has_woken_loop) = (Instant::now() + SLICE, false);
        pace.has_extended = false;
    }

    /// Whether the host may take another step of its own before the next turn.
    pub fn has_time(&self) -> bool {
        Instant::now() < self.state.borrow().pace.slice_end
    }

    /// Whether the running job should pause, so that timers and I/O can run. If the driver is idle
    /// and its last slice has ended, the job first gets one new slice.
    pub(crate) fn is_slice_over(&self) -> bool {
        let (pace, now) = (&mut self.state.borrow_mut().pace, Instant::now());
        if now >= pace.slice_end && self.is_resting.get() && !pace.has_extended {
            (pace.slice_end, pace.has_extended) = (now + SLICE, true);
        }
        now >= pace.slice_end
    }

    /// Works until there is something to report, and gives a batch of that to `report`. If the host
    /// `is_busy` with steps of its own, this returns without waiting for a report.
    ///
    /// Returns false if the driver goes idle instead. It then needs no turn until the event loop is
    /// woken, or until a call whose documentation asks for one.
    pub fn turn(&self, is_busy: bool, report: impl FnMut(Report)) -> bool {
        self.wake_up();
        loop {
            let now = Instant::now();
            let mut state = self.state.borrow_mut();
            let (slice_end, steps) = (state.pace.slice_end, state.collect(now));
            let is_idle = !is_busy && steps == 0 && state.reports.is_empty();
            let wants_time = !is_idle || state.is_spin_promising();
            if wants_time && now >= slice_end {
                drop(state);
                self.update(State::yield_to_loop);
                return false;
            }
            let has_come = is_idle && wants_time && state.spin();
            drop(state);
            if is_idle && !has_come && self.rest() {
                return false;
            }
            let steps = if is_idle { self.state.borrow().steps.len() } else { steps };
            self.take_steps(steps, slice_end);
            let state = &mut *self.state.borrow_mut();
            if is_busy || !state.reports.is_empty() {
                state.reports.drain(..state.reports.len().min(BATCH)).for_each(report);
                return true;
            }
        }
    }

    /// The host is going to give a turn, so events need not wake the event loop.
    pub(super) fn wake_up(&self) {
        if self.is_resting.replace(false) {
            self.inbox.disarm();
        }
    }

    /// False if an event has come meanwhile.
    fn rest(&self) -> bool {
        self.update(|state| {
            state.pace.has_new_wait = false;
            // Without the listener, the driver has to keep coming back to look.
            if state.watches.arm().is_err() {
                state.yield_to_loop();
            }
            self.is_resting.set(self.inbox.arm());
            self.is_resting.get()
        })
    }

    /// Takes no more than `count`, so that a job that is always ready cannot shut out new events.
    fn take_steps(&self, mut count: usize, slice_end: Instant) {
        loop {
            let mut state = self.state.borrow_mut();
            let is_release = matches!(state.steps.front(), Some(Step::Release(_)));
            // A release follows its look at once, whatever the count.
            if count == 0 && !is_release || state.reports.len() >= BATCH {
                return;
            }
            count = count.saturating_sub(1);
            let step = state.steps.pop_front();
            drop(state);
            match step {
                None => return,
                Some(Step::Enlist(handle)) => self.enlist(handle),
                Some(Step::Look(id)) => self.state.borrow_mut().look(id),
                Some(Step::Prompt(watcher, cause)) => self.prompt(watcher, cause),
                Some(Step::Release(handle)) => self.release(handle),
            }
            if Instant::now() >= slice_end {
                return;
            }
        }
    }

    fn enlist(&self, handle: u32) {
        let mut state = self.state.borrow_mut();
        let Some(slot) = state.slots.get(handle).filter(|slot| slot.wait.is_some()) else { return };
        if slot.context == 0 && slot.is_due {
            return state.steps.push_front(Step::Release(handle));
        }
        if slot.context == 0 && slot.has_own_wake_up() {
            return;
        }
        drop(state);
        let id = self.context_of(handle);
        let state = &mut *self.state.borrow_mut();
        match id.and_then(|id| Some((id, state.contexts.get_mut(&id)?))) {
            Some((id, context)) => {
                context.waiters.add(handle);
                // With several jobs on the context, one check serves all that enlist in this batch.
                if context.jobs > 1 { state.look_soon(id) } else { state.look(id) }
            }
            // Its context is gone, which the host finds out as it goes on.
            None => state.report_ready(handle),
        }
    }

    pub(super) fn prompt(&self, watcher: Watcher, cause: Cause) {
        let mut state = self.state.borrow_mut();
        match watcher {
            Watcher::Context(id) => state.prompt_context(id, cause),
            Watcher::Slot(handle) => {
                let job = state.slots.get(handle).and_then(|slot| slot.job.as_ref());
                if job.is_some_and(|job| job.fiber().link.is_lingering.take()) {
                    return state.reports.push_back(Report::Drained(handle));
                }
                let Some(sleeper) = job.and_then(|job| job.fiber().link.known_sleeper()) else {
                    return state.wake_alone(handle);
                };
                drop(state);
                sleeper.wake();
            }
        }
    }

    fn release(&self, handle: u32) {
        let mut state = self.state.borrow_mut();
        let is_handled = state.context_of(handle).is_some_and(|context| context.has_handler);
        let Some(slot) = state.slots.get(handle) else { return };
        // SAFETY: a body cannot close a slot.
        let (wait, job) = match (slot.wait, unsafe { slot.borrow_job() }) {
            (Some(wait @ (Wait::Drive | Wait::Finish)), Some(job)) if !is_handled => (wait, job),
            _ => return state.report_ready(handle),
        };
        state.stop_waiting(handle);
        state.resumed(handle);
        drop(state);
        let step = job.resume();
        let state = &mut *self.state.borrow_mut();
        if step == crate::Step::Paused && job.fiber().link.wants_host.take() {
            return state.reports.push_back(Report::Ready(handle));
        }
        if step == crate::Step::Paused {
            return state.wait(handle, wait);
        }
        let is_plain = wait == Wait::Finish
            && !job.has_output()
            && job.fiber().wait().is_none()
            && matches!(self.pool.allocator(), Allocator::Guarded);
        if is_plain {
            state.reports.push_back(Report::Finished(handle, job.result()));
            state.close_slot(handle);
        } else {
            state.reports.push_back(Report::Ready(handle));
        }
    }
}

impl State {
    /// Turns all that has happened into steps and reports. Gives the number of steps.
    pub(super) fn collect(&mut self, now: Instant) -> usize {
        self.collect_events();
        let steps = &mut self.steps;
        self.watches.collect(now, |watcher, cause| steps.push_back(Step::Prompt(watcher, cause)));
        steps.len()
    }

    pub(super) fn collect_events(&mut self) {
        let mut events = std::mem::take(&mut self.pace.events);
        self.inbox.take(&mut events);
        for event in events.drain(..) {
            match event {
                Event::JobWoken(handle) => self.wake_alone(handle),
                Event::WorkEnded(handle) => self.reports.push_back(Report::Drained(handle)),
                Event::Changed(id) => self.look_soon(id),
                Event::Woken(id) => {
                    if self.contexts.get(&id).is_some_and(|context| context.has_handler) {
                        self.reports.push_back(Report::Callback(id));
                    }
                    self.look_soon(id);
                }
                Event::Callback(id) => self.notify(id, true),
                Event::Close(id) => self.reports.push_back(Report::Close(id)),
                Event::Notice => self.reports.push_back(Report::Notice),
                Event::Attention => {}
            }
        }
        self.pace.events = events;
    }

    pub(super) fn report_ready(&mut self, handle: u32) {
        if self.stop_waiting(handle).is_some() {
            self.reports.push_back(Report::Ready(handle));
        }
    }

    fn is_spin_promising(&mut self) -> bool {
        self.pace.has_new_wait && self.holds > 0 && self.pace.spin.is_promising()
    }

    /// False if nothing came.
    fn spin(&mut self) -> bool {
        let mut spin = self.pace.spin;
        let has_come = spin.until(|| self.collect(Instant::now()) > 0 || !self.reports.is_empty());
        self.pace.spin = spin;
        has_come
    }

    /// Lets the event loop run timers and I/O, and asks for another slice.
    fn yield_to_loop(&mut self) {
        if !std::mem::replace(&mut self.pace.has_woken_loop, true) {
            self.inbox.loop_waker.wake_after_io();
        }
    }
}
