//! How a job's body reaches its driver and its wait context.

use std::io;
use std::sync::Arc;

use super::Driver;
use crate::wait::Sleeper;
use crate::{Fiber, WaitContext};

impl Fiber {
    /// The driver of a host's job.
    pub(crate) fn owner(&self) -> Option<&Driver> {
        // SAFETY: only a driver sets this. It owns its jobs, and none runs once it has dropped it.
        Some(unsafe { self.header.driver.get()?.cast().as_ref() })
    }

    /// That driver, and the job's slot there.
    pub(crate) fn driver(&self) -> Option<(&Driver, u32)> {
        let driver = self.owner()?;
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

    /// Gives the job a context, unless it has one.
    pub(super) fn enter_context(&self, wait: Arc<WaitContext>) {
        if self.wait().is_none() {
            // SAFETY: there is no context yet, so no reference to one.
            unsafe { self.replace_wait(Some(wait.clone())) };
            self.link.report_to(wait);
        }
    }

    /// The job's sleeper, after making sure that its context can wake it. `None` if it has no
    /// context.
    pub(crate) fn sleeper(&self) -> io::Result<Option<Arc<Sleeper>>> {
        self.wait().map(|wait| self.link.sleeper_in(wait)).transpose()
    }
}
