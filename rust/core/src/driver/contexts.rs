//! A host's wait contexts: their members, and opening and closing them.

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::readiness::BackOff;
use super::slots::{Kind, Slot};
use super::steps::Step;
use super::watches::Watcher;
use super::{Driver, Report, State};
use crate::WaitContext;
use crate::inbox::Event;
use crate::wait::Callback;

/// The driver's side of a wait context, which only its own thread needs.
pub(super) struct Context {
    pub(super) wait: Arc<WaitContext>,
    members: SlotQueue,
    pub(super) waiters: SlotQueue,
    /// How many members are jobs. The next three count the jobs that are fibers, awaiting and due.
    pub(super) jobs: usize,
    fibers: usize,
    pub(super) awaiting: usize,
    pub(super) due: usize,
    /// Whether there has been a notification that no wait has seen.
    pub(super) is_notice_fresh: bool,
    /// Whether its callback is a function of the host's, rather than only a way to wake the driver.
    pub(super) has_handler: bool,
    pub(super) is_look_due: bool,
    pub(super) back_off: BackOff,
    /// The version of its fd list that is being watched. Watches outlast a wait, since most repeat.
    pub(super) watched: Option<u64>,
    /// Whether its closing waits for its last fiber.
    is_close_due: bool,
}

/// Slots in arrival order, with constant-time removal.
#[derive(Default)]
pub(super) struct SlotQueue {
    places: FxHashMap<u32, u64>,
    last_place: u64,
}

/// The progress of closing a context.
#[derive(Debug, PartialEq, Eq)]
pub enum Closing {
    /// It is gone.
    Done,
    /// The host must clean up the fd that it knows by this number, and then go on.
    CleanUp(u32),
    /// A cancelled job is still on it. It is reported for closing again when that has ended.
    Later,
}

impl Driver {
    /// Opens a context with no fds and no callback, and gives its number.
    pub fn open_context(&self) -> u32 {
        self.state.borrow_mut().add_context(self.pool.new_wait_context())
    }

    /// The context with this number, unless it is gone.
    pub fn context(&self, id: u32) -> Option<Arc<WaitContext>> {
        Some(self.state.borrow().contexts.get(&id)?.wait.clone())
    }

    /// The number of a job's context, which is made now if it has none.
    pub fn context_of(&self, handle: u32) -> Option<u32> {
        let wait = self.own_context(handle)?;
        let state = self.state.borrow();
        let slot = state.slots.get(handle)?;
        slot.job.as_ref().inspect(|job| job.fiber().enter_context(wait));
        Some(slot.context)
    }

    /// As [`context_of`](Self::context_of), for a host that is to use the context and close it.
    pub fn adopt_context(&self, handle: u32) -> Option<io::Result<u32>> {
        let id = self.context_of(handle)?;
        if let Err(error) = self.context(id)?.reveal() {
            return Some(Err(error));
        }
        self.state.borrow_mut().slots.get_mut(handle)?.owns_context = false;
        Some(Ok(id))
    }

    /// Sets a context's callback to a function of the host's, or to none.
    pub fn set_handler(&self, id: u32, has_handler: bool) {
        let callback = if has_handler { Callback::Host } else { Callback::None };
        // SAFETY: it is no native function.
        self.context(id).inspect(|wait| unsafe { wait.set_callback(callback) });
        self.update(|state| state.change_context(id, |context| context.has_handler = has_handler));
    }

    /// Whether a paused fiber may fire the host's function, which keeps the process alive.
    pub fn is_held(&self, id: u32) -> bool {
        self.state.borrow().contexts.get(&id).is_some_and(Context::is_held)
    }

    /// Fires a context's callback and wakes its jobs. The host must then give the driver a turn.
    pub fn notify(&self, id: u32) {
        let Some(wait) = self.context(id) else { return };
        self.state.borrow_mut().notify(id, !matches!(wait.callback(), Callback::Native(..)));
        wait.fire_native_callback();
    }

    /// The slots that are on a context, oldest first, except cancelled ones.
    pub fn members(&self, id: u32) -> Vec<u32> {
        let state = self.state.borrow();
        let mut members = state.contexts.get(&id).map_or(Vec::new(), |it| it.members.in_order());
        members.retain(|&handle| state.slots.get(handle).is_some_and(|slot| !slot.is_draining));
        members
    }

    /// Disables a context's wake-ups and runs its cleanup routines, newest first. Its jobs must be
    /// cancelled.
    pub fn close_context(&self, id: u32) -> Closing {
        let found = self.state.borrow_mut().contexts.get_mut(&id).map(|context| {
            context.is_close_due = context.fibers > 0;
            (context.wait.clone(), context.is_close_due)
        });
        let Some((wait, is_in_use)) = found else { return Closing::Done };
        if is_in_use {
            return Closing::Later;
        }
        if let Some(number) = wait.close_until_host_fd() {
            return Closing::CleanUp(number);
        }
        let state = &mut *self.state.borrow_mut();
        state.contexts.remove(&id);
        state.watches.remove(Watcher::Context(id));
        Closing::Done
    }

    pub(super) fn close_unused_contexts(&self) {
        let ids: Vec<u32> = self.state.borrow().contexts.keys().copied().collect();
        for id in ids {
            while let Closing::CleanUp(_) = self.close_context(id) {}
        }
    }

    /// A job's context. One that has none gets its own.
    pub(crate) fn own_context(&self, handle: u32) -> Option<Arc<WaitContext>> {
        let state = &mut *self.state.borrow_mut();
        let slot = state.slots.get_mut(handle)?;
        if slot.context == 0 {
            slot.owns_context = true;
            let wait = self.pool.new_wait_context();
            wait.make_private();
            if slot.is_driven {
                // SAFETY: it is no native function. With a callback, engines need no fd.
                unsafe { wait.set_callback(Callback::Host) };
            }
            if slot.wait.is_some() {
                state.steps.push_back(Step::Enlist(handle));
                self.inbox.post(Event::Attention);
            }
            let id = state.add_context(wait);
            state.join(handle, id);
        }
        Some(state.context_of(handle)?.wait.clone())
    }
}

impl State {
    /// Numbers count up and wrap only after 2^31, since a callback may be fired long after its
    /// context has closed.
    fn add_context(&mut self, wait: Arc<WaitContext>) -> u32 {
        let mut id = self.last_context;
        while id == self.last_context || self.contexts.contains_key(&id) {
            id = id % i32::MAX as u32 + 1;
        }
        self.last_context = id;
        wait.attach(self.inbox.clone(), id);
        self.contexts.insert(id, Context::new(wait));
        id
    }

    #[inline]
    pub(super) fn context_of(&mut self, handle: u32) -> Option<&mut Context> {
        let id = Some(self.slots.get(handle)?.context).filter(|&id| id != 0)?;
        self.contexts.get_mut(&id)
    }

    pub(super) fn join(&mut self, handle: u32, id: u32) {
        let (Some(slot), Some(context)) = (self.slots.get_mut(handle), self.contexts.get_mut(&id))
        else {
            return;
        };
        slot.context = id;
        context.members.add(handle);
        if slot.kind == Kind::Waiter {
            return;
        }
        // The first job inherits an earlier notification, and a due job passes its own to the
        // context.
        slot.is_due |= context.is_notice_fresh && context.jobs == 0;
        context.is_notice_fresh |= slot.is_due;
        context.jobs += 1;
        context.due += usize::from(slot.is_due);
        context.awaiting += usize::from(slot.is_awaiting);
        context.back_off = BackOff::default();
        if slot.kind == Kind::Fiber {
            self.change_context(id, |context| context.fibers += 1);
        }
    }

    pub(super) fn leave(&mut self, handle: u32, slot: &Slot) {
        let (id, inbox) = (slot.context, self.inbox.clone());
        self.change_context(id, |context| {
            context.members.remove(handle);
            if slot.kind == Kind::Waiter {
                return;
            }
            context.jobs -= 1;
            context.fibers -= usize::from(slot.kind == Kind::Fiber);
            context.due -= usize::from(slot.is_due);
            context.awaiting -= usize::from(slot.is_awaiting);
            if context.fibers == 0 && std::mem::take(&mut context.is_close_due) {
                inbox.post(Event::Close(id));
            } else if !context.waiters.is_empty() {
                inbox.post(Event::Changed(id));
            }
        });
    }

    /// Wakes every job of a context. Each stays due until it is resumed.
    pub(super) fn notify(&mut self, id: u32, fires_handler: bool) {
        let Some(context) = self.contexts.get_mut(&id) else { return };
        context.wait.called_back();
        context.is_notice_fresh = true;
        for &handle in context.members.places.keys() {
            let slot = self.slots.get_mut(handle);
            if let Some(slot) = slot.filter(|slot| slot.kind != Kind::Waiter && !slot.is_draining) {
                context.due += usize::from(!std::mem::replace(&mut slot.is_due, true));
            }
        }
        if fires_handler && context.has_handler {
            self.reports.push_back(Report::Callback(id));
        }
        self.look_soon(id);
    }

    fn change_context(&mut self, id: u32, change: impl FnOnce(&mut Context)) {
        if let Some(context) = self.contexts.get_mut(&id) {
            self.holds -= usize::from(context.is_held());
            change(context);
            self.holds += usize::from(context.is_held());
        }
    }
}

impl Context {
    fn new(wait: Arc<WaitContext>) -> Self {
        Self {
            wait,
            members: SlotQueue::default(),
            waiters: SlotQueue::default(),
            jobs: 0,
            fibers: 0,
            awaiting: 0,
            due: 0,
            is_notice_fresh: false,
            has_handler: false,
            is_look_due: false,
            back_off: BackOff::default(),
            watched: None,
            is_close_due: false,
        }
    }

    fn is_held(&self) -> bool {
        self.has_handler && self.fibers > 0
    }
}

impl SlotQueue {
    pub(super) fn add(&mut self, handle: u32) {
        self.last_place += 1;
        self.places.entry(handle).or_insert(self.last_place);
    }

    /// False if it was not there.
    pub(super) fn remove(&mut self, handle: u32) -> bool {
        self.places.remove(&handle).is_some()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub(super) fn take_all(&mut self) -> Vec<u32> {
        let handles = self.in_order();
        self.places.clear();
        handles
    }

    fn in_order(&self) -> Vec<u32> {
        let mut handles: Vec<u32> = self.places.keys().copied().collect();
        handles.sort_unstable_by_key(|handle| self.places[handle]);
        handles
    }
}
