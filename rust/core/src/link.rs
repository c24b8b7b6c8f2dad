//! How a job is tied to whoever wakes it and resumes it.
//!
//! A host's job starts with no wait context, and gets one only if its body or TypeScript asks. Until
//! then its errands report straight to the driver.

use std::cell::{Cell, RefCell};
use std::io;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::engine::Request;
use crate::wait::Sleeper;
use crate::{Driver, Fiber, WaitContext};

#[derive(Default)]
pub(crate) struct Link {
    /// `None` for a job that C drives.
    pub(crate) driver: Cell<Option<NonNull<Driver>>>,
    /// The job's slot in that driver, or 0 until it needs one.
    pub(crate) slot: Cell<u32>,
    /// Whether it has paused for the host to resume it, and not the driver.
    pub(crate) wants_host: Cell<bool>,
    sleeper: RefCell<Option<Arc<Sleeper>>>,
    errand: RefCell<Option<Errand>>,
}

/// What a job waits for in a call of Fermata's, and cannot move without.
pub(crate) enum Errand {
    Offload(Arc<Request>),
    Poll,
}

impl Fiber {
    /// The driver of a host's job, and the job's slot there.
    pub(crate) fn driver(&self) -> Option<(&Driver, u32)> {
        // SAFETY: a driver owns its jobs, and none runs once the driver has dropped it.
        let driver = unsafe { self.link.driver.get()?.as_ref() };
        if self.link.slot.get() == 0 {
            self.link.slot.set(driver.open_fiber_slot());
        }
        Some((driver, self.link.slot.get()))
    }

    /// The job's wait context. A host's job that was given none gets its own on first use.
    pub fn wait_context(&self) -> Option<&Arc<WaitContext>> {
        if self.wait().is_none() {
            let (driver, slot) = self.driver()?;
            self.enter_context(driver.own_context(slot)?);
        }
        self.wait()
    }

    /// Gives the job a context, unless it has one. An errand reports there from now on.
    pub(crate) fn enter_context(&self, wait: Arc<WaitContext>) {
        if self.wait().is_some() {
            return;
        }
        // SAFETY: there is no context yet, so no reference to one.
        unsafe { self.replace_wait(Some(wait.clone())) };
        let Some(errand) = &*self.link.errand.borrow() else { return };
        let sleeper = Sleeper::new(wait);
        sleeper.occupy();
        if let Errand::Offload(request) = errand {
            request.report_to(sleeper.clone());
        }
        self.link.sleeper.replace(Some(sleeper));
    }

    /// The job's place in its context, with a way to be woken there. `None` if it has no context.
    pub(crate) fn sleeper(&self) -> io::Result<Option<Arc<Sleeper>>> {
        let Some(wait) = self.wait() else { return Ok(None) };
        wait.ensure_wakeable()?;
        let mut sleeper = self.link.sleeper.borrow_mut();
        Ok(Some(sleeper.get_or_insert_with(|| Sleeper::new(wait.clone())).clone()))
    }

    #[cold]
    pub(crate) fn acknowledge_resume(&self) {
        if let Some(wait) = self.wait() {
            wait.job_resumed(self.link.sleeper.borrow().as_deref());
        }
    }
}

impl Link {
    pub(crate) fn begin_errand(&self, errand: Errand) {
        self.errand.replace(Some(errand));
        self.sleeper.borrow().as_deref().map(Sleeper::occupy);
    }

    /// Leaves the context with this status, or with the one that it has.
    pub(crate) fn end_errand(&self, status: Option<i32>) {
        self.errand.take();
        self.sleeper.borrow().as_deref().inspect(|sleeper| sleeper.vacate(status));
    }

    pub(crate) fn has_errand(&self) -> bool {
        self.errand.borrow().is_some()
    }

    #[inline(always)]
    pub(crate) fn is_in_use(&self) -> bool {
        self.sleeper.borrow().is_some() || self.has_errand()
    }

    /// The job's place in its context, if it has needed one.
    pub(crate) fn known_sleeper(&self) -> Option<Arc<Sleeper>> {
        self.sleeper.borrow().clone()
    }

    /// True if the engine runs no work for the job, and never will. If not, it calls `work_ended`.
    pub(crate) fn withdraw_work(&self, work_ended: impl FnOnce() + Send + 'static) -> bool {
        match &*self.errand.borrow() {
            Some(Errand::Offload(request)) => request.withdraw(work_ended),
            _ => true,
        }
    }

    /// The job has ended, perhaps in the middle of an errand.
    pub(crate) fn sever(&self) {
        if self.has_errand() {
            self.end_errand(None);
        }
        self.sleeper.take().as_deref().map(Sleeper::retire);
    }
}
