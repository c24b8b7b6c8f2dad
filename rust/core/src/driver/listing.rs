//! Lists the driver's jobs for a dump.

use super::Driver;
use super::slots::{Kind, Slot};
use crate::Snapshot;
use crate::inbox::Event;
use crate::sys::RawFd;
use crate::wait::FdOwner;

/// One of a driver's jobs.
pub struct Listed {
    /// Its slot.
    pub slot: u32,
    /// `None` for a generator.
    pub native: Option<Snapshot>,
    /// When a generator was last resumed.
    pub resumed_at: u64,
    /// Whether it has been woken, and not resumed since.
    pub is_due: bool,
    /// Whether the driver is to resume or report it.
    pub is_waited_for: bool,
    /// Whether it is a generator that waits for a promise or a call.
    pub is_awaiting: bool,
    /// The wait fds that have been set in its context.
    pub fds: Vec<RawFd>,
}

impl Driver {
    /// Its jobs that have a slot. None of the native ones may be running.
    pub fn list(&self) -> Vec<Listed> {
        let state = self.state.borrow();
        let describe = |handle, slot: &Slot| {
            let context = state.contexts.get(&slot.context);
            let fds = context.into_iter().flat_map(|context| context.wait.all_fds());
            let fds = fds.filter(|it| !matches!(it.owner, FdOwner::Context));
            Listed {
                slot: handle,
                native: slot.job.as_ref().map(|job| Snapshot::of(job.fiber(), false)),
                resumed_at: slot.resumed_at,
                is_due: slot.is_due,
                is_waited_for: slot.wait.is_some(),
                is_awaiting: slot.is_awaiting,
                fds: fds.map(|it| it.fd).collect(),
            }
        };
        let slots = state.slots.handles().filter_map(|it| Some((it, state.slots.get(it)?)));
        let jobs = slots.filter(|(_, slot)| slot.kind == Kind::Generator || slot.job.is_some());
        jobs.map(|(handle, slot)| describe(handle, slot)).collect()
    }

    /// A function that any thread can call to make the driver send a
    /// [`Report::Notice`](super::Report).
    pub fn notifier(&self) -> impl Fn() + Send + Sync + 'static {
        let inbox = self.inbox.clone();
        move || inbox.post(Event::Notice)
    }
}
