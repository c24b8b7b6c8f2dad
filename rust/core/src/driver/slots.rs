//! A *slot* is the driver's record of one job, or of one wait of the host's.

use std::time::{Duration, Instant};

use super::steps::Step;
use super::watches::Watcher;
use super::{Driver, State, WaitError};
use crate::Job;
use crate::heartbeat::coarse_now;
use crate::inbox::Event;
use crate::sys::Local;

/// What the driver is to do when a slot is ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Report it as ready.
    Report,
    /// Resume its fiber, again and again, and report it as ready once that has ended.
    Drive,
    /// Likewise, but close the slot too, unless the host has more than a result to collect.
    Finish,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Fiber,
    /// A job whose body is the host's. It has a place in the pool.
    Generator,
    /// No job: the host waits for a context or a timer.
    Waiter,
}

pub(super) struct Slot {
    pub(super) kind: Kind,
    /// A fiber's job, from its first pause.
    pub(super) job: Option<Job>,
    /// 0 for none. It may have been closed since.
    pub(super) context: u32,
    pub(super) wait: Option<Wait>,
    pub(super) error: Option<Box<WaitError>>,
    /// Whether the driver made its context, and is to close it with the slot.
    pub(super) owns_context: bool,
    /// Whether the driver waits for it, so that a context of its own offers engines a callback.
    pub(super) is_driven: bool,
    /// Woken, and not resumed since.
    pub(super) is_due: bool,
    /// A generator that only the host can wake: it waits for a promise, or for a call.
    pub(super) is_awaiting: bool,
    /// Cancelled, and kept until the engine has finished with it.
    pub(super) is_draining: bool,
    /// Whether the body uses memory that dies with its isolate.
    pub(super) borrows_heap: bool,
    /// When a generator last ran.
    pub(super) resumed_at: u64,
}

impl Driver {
    /// Opens a slot for a generator, on a context unless that is 0. `None` if the pool is full.
    pub fn open_generator(&self, context: u32, is_driven: bool) -> Option<u32> {
        self.update(|state| {
            (!state.slots.is_full() && self.pool.reserve())
                .then(|| state.open_slot(Kind::Generator, context, is_driven))
        })
    }

    /// Opens a slot that is ready when the context's jobs are. `None` if there are too many.
    pub fn open_waiter(&self, context: u32) -> Option<u32> {
        self.update(|state| {
            (!state.slots.is_full()).then(|| state.open_slot(Kind::Waiter, context, false))
        })
    }

    /// Makes a waiter that has no context ready after `delay`.
    pub fn set_timer(&self, handle: u32, delay: Duration) -> Result<(), WaitError> {
        let deadline = Instant::now() + delay;
        let set = self.state.borrow_mut().watches.set_timer(Watcher::Slot(handle), deadline);
        set.map_err(|error| WaitError::NoThread(error.to_string()))
    }

    /// Waits once for a slot to be ready. The host must then give the driver a turn.
    pub fn wait(&self, handle: u32, wait: Wait) {
        self.update(|state| state.wait(handle, wait));
    }

    /// Why the slot's wait was reported as failed.
    pub fn take_error(&self, handle: u32) -> Option<WaitError> {
        Some(*self.state.borrow_mut().slots.get_mut(handle)?.error.take()?)
    }

    /// The host is about to resume a generator.
    pub fn generator_resumed(&self, handle: u32) {
        let state = &mut *self.state.borrow_mut();
        state.resumed_by_hand(handle);
        if let Some(slot) = state.slots.get_mut(handle) {
            slot.resumed_at = coarse_now(self.pool.thread);
        }
        state.context_of(handle).inspect(|context| context.wait.resumed());
    }

    /// Sets whether only the host can wake a generator, which then needs no polling.
    pub fn set_awaiting(&self, handle: u32, is_awaiting: bool) {
        let state = &mut *self.state.borrow_mut();
        let Some(slot) = state.slots.get_mut(handle) else { return };
        let was_awaiting = std::mem::replace(&mut slot.is_awaiting, is_awaiting);
        if let Some(context) = state.context_of(handle) {
            context.awaiting =
                context.awaiting + usize::from(is_awaiting) - usize::from(was_awaiting);
        }
    }

    /// Wakes a job as [`notify`](Self::notify) does, whether or not it has a context.
    pub fn notify_job(&self, handle: u32) {
        let context = self.state.borrow().slots.get(handle).map_or(0, |slot| slot.context);
        match context {
            0 => self.state.borrow_mut().wake_alone(handle),
            context => self.notify(context),
        }
    }

    pub(crate) fn open_fiber_slot(&self) -> u32 {
        self.state.borrow_mut().open_slot(Kind::Fiber, 0, false)
    }
}

impl State {
    pub(super) fn open_slot(&mut self, kind: Kind, context: u32, is_driven: bool) -> u32 {
        let handle = self.slots.insert(Slot {
            kind,
            job: None,
            context: 0,
            wait: None,
            error: None,
            owns_context: false,
            is_driven,
            is_due: false,
            is_awaiting: false,
            is_draining: false,
            borrows_heap: false,
            resumed_at: if kind == Kind::Generator { coarse_now(Local::get()) } else { 0 },
        });
        if context != 0 {
            self.join(handle, context);
        }
        handle
    }

    /// The caller must end the slot's job and its own context, since that may run foreign code.
    #[inline]
    pub(super) fn close_slot(&mut self, handle: u32) -> Option<Slot> {
        self.stop_waiting(handle);
        self.watches.remove(Watcher::Slot(handle));
        let slot = self.slots.remove(handle)?;
        self.holds -= usize::from(slot.is_draining);
        if slot.context != 0 {
            self.leave(handle, &slot);
        }
        Some(slot)
    }

    #[inline]
    pub(super) fn wait(&mut self, handle: u32, wait: Wait) {
        let Some(slot) = self.slots.get_mut(handle) else { return };
        self.holds += usize::from(slot.wait.replace(wait).is_none());
        slot.is_driven = true;
        self.pace.has_new_wait |= !slot.is_awaiting;
        // The usual case: nothing is to be done until the engine or the poller says so.
        if slot.context != 0 || slot.is_due || !slot.has_own_wake_up() {
            self.steps.push_back(Step::Enlist(handle));
        }
    }

    /// Gives what the slot was waiting for, if it was.
    #[inline]
    pub(super) fn stop_waiting(&mut self, handle: u32) -> Option<Wait> {
        let slot = self.slots.get_mut(handle)?;
        let (wait, context) = (slot.wait.take()?, slot.context);
        self.holds -= 1;
        if context != 0 {
            self.remove_waiter(context, handle);
        }
        Some(wait)
    }

    /// Wakes a slot that has no context. If it has gained one since, it was woken through that
    /// context.
    #[inline]
    pub(super) fn wake_alone(&mut self, handle: u32) {
        let Some(slot) = self.slots.get_mut(handle).filter(|slot| slot.context == 0) else {
            return;
        };
        if !std::mem::replace(&mut slot.is_due, true) && slot.wait.is_some() {
            self.steps.push_back(Step::Release(handle));
        }
    }

    /// The slot's job is about to run, which uses up its wake-up.
    #[inline]
    pub(super) fn resumed(&mut self, handle: u32) {
        let was_due =
            self.slots.get_mut(handle).is_some_and(|slot| std::mem::take(&mut slot.is_due));
        if let Some(context) = self.context_of(handle).filter(|_| was_due) {
            context.due -= 1;
        }
    }

    /// As [`resumed`](Self::resumed). If the driver waits for the job too, it must look again.
    pub(super) fn resumed_by_hand(&mut self, handle: u32) {
        self.resumed(handle);
        if self.slots.get(handle).is_some_and(|slot| slot.wait.is_some()) {
            self.steps.push_back(Step::Enlist(handle));
            self.inbox.post(Event::Attention);
        }
    }
}

impl Slot {
    /// Whether it is sure to be woken even without a context.
    #[inline]
    pub(super) fn has_own_wake_up(&self) -> bool {
        match &self.job {
            Some(job) => job.fiber().link.has_operation(),
            None => self.is_awaiting || self.kind == Kind::Waiter,
        }
    }
}
