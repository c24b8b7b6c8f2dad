//! How a job is tied to whoever wakes it and resumes it.
//!
//! A host's job starts with no wait context, and gets one only if its body or TypeScript asks.
//! Until then its pending operations report straight to the driver.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::Arc;

use crate::WaitContext;
use crate::activity::{Activity, Awaited};
use crate::engine::Request;
use crate::wait::Sleeper;

#[derive(Default)]
pub(crate) struct Link {
    /// The job's slot in its driver, or 0 until it needs one.
    pub(crate) slot: Cell<u32>,
    /// Whether it has paused for the host to resume it, and not the driver.
    pub(crate) wants_host: Cell<bool>,
    /// Whether it has paused though it is cancelled, and has not been reported as drained since.
    pub(crate) is_lingering: Cell<bool>,
    pub(crate) activity: Activity,
    sleeper: RefCell<Option<Arc<Sleeper>>>,
    operation: RefCell<Option<Operation>>,
}

/// The offload or poll that a job must wait for before it can continue.
pub(crate) enum Operation {
    Offload(Arc<Request>),
    Poll,
}

impl Link {
    /// The job has got its first context. What it waits for reports there from now on.
    pub(crate) fn report_to(&self, wait: Arc<WaitContext>) {
        let Some(operation) = &*self.operation.borrow() else { return };
        let sleeper = Sleeper::new(wait);
        sleeper.occupy();
        if let Operation::Offload(request) = operation {
            request.report_to(sleeper.clone());
        }
        self.sleeper.replace(Some(sleeper));
    }

    /// The job's sleeper, which is created on first use.
    pub(crate) fn sleeper_in(&self, wait: &Arc<WaitContext>) -> io::Result<Arc<Sleeper>> {
        wait.ensure_wakeable()?;
        Ok(self.sleeper.borrow_mut().get_or_insert_with(|| Sleeper::new(wait.clone())).clone())
    }

    pub(crate) fn job_resumed(&self, wait: &WaitContext) {
        wait.job_resumed(self.sleeper.borrow().as_deref());
    }

    pub(crate) fn begin_operation(&self, operation: Operation) {
        if let Operation::Offload(_) = operation {
            self.activity.awaited.set(Awaited::Offload);
        }
        self.operation.replace(Some(operation));
        self.sleeper.borrow().as_deref().map(Sleeper::occupy);
    }

    /// Leaves the context with this status, or with the one that it has.
    pub(crate) fn end_operation(&self, status: Option<i32>) {
        self.activity.awaited.set(Awaited::None);
        self.operation.take();
        self.sleeper.borrow().as_deref().inspect(|sleeper| sleeper.vacate(status));
    }

    pub(crate) fn has_operation(&self) -> bool {
        self.operation.borrow().is_some()
    }

    #[inline(always)]
    pub(crate) fn is_in_use(&self) -> bool {
        self.sleeper.borrow().is_some() || self.has_operation()
    }

    /// The job's sleeper, if it has one.
    pub(crate) fn known_sleeper(&self) -> Option<Arc<Sleeper>> {
        self.sleeper.borrow().clone()
    }

    /// True if the engine runs no work for the job, and never will. If not, it calls `work_ended`.
    pub(crate) fn withdraw_work(&self, work_ended: impl FnOnce() + Send + 'static) -> bool {
        match &*self.operation.borrow() {
            Some(Operation::Offload(request)) => request.withdraw(work_ended),
            _ => true,
        }
    }

    /// The job has ended, perhaps in the middle of an operation.
    pub(crate) fn sever(&self) {
        if self.has_operation() {
            self.end_operation(None);
        }
        self.sleeper.take().as_deref().map(Sleeper::retire);
    }
}
