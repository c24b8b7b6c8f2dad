//! Resumes jobs while native code blocks the event loop waiting for one of them.
//!
//! No JavaScript can run then, so nothing is reported. Events only mark jobs as due, and all other
//! steps are left for the next turn.

use std::ptr;
use std::time::{Duration, Instant};

use super::Driver;
use super::steps::Step;
use crate::sys::Local;

/// How often to look at fds and timers if the listener cannot.
const WITHOUT_LISTENER: Duration = Duration::from_millis(1);

impl Driver {
    /// Marks the jobs whose waits are over. If there is no event, it first sleeps until one
    /// arrives, the thread is unparked or the timeout passes.
    pub(crate) fn await_events(&self, timeout: Duration) {
        if !self.take_prompts() && !timeout.is_zero() {
            let is_armed = self.state.borrow_mut().watches.arm().is_ok();
            self.inbox.park(if is_armed { timeout } else { timeout.min(WITHOUT_LISTENER) });
            self.take_prompts();
        }
    }

    /// Whether a slot's job has been woken, and not resumed since.
    pub(crate) fn is_due(&self, handle: u32) -> bool {
        self.state.borrow().slots.get(handle).is_some_and(|slot| {
            let sleeper = slot.job.as_ref().and_then(|job| job.fiber().link.known_sleeper());
            slot.is_due || sleeper.is_some_and(|sleeper| sleeper.is_due())
        })
    }

    /// Resumes a slot's job on top of whatever is running.
    ///
    /// # Safety
    /// The job must be paused: neither running, nor beneath the one that is.
    pub(crate) unsafe fn resume_now(&self, handle: u32) {
        // SAFETY: a body cannot close a slot.
        let Some((job, _)) = (unsafe { self.lend(handle) }) else { return };
        let running = &Local::get().running;
        let outer = running.replace(ptr::null());
        let step = job.resume();
        running.set(outer);
        if step != crate::Step::Paused || job.fiber().link.wants_host.get() {
            self.notify_job(handle);
        }
    }

    /// Returns false if nothing happened. Any event that it takes has already requested a turn.
    fn take_prompts(&self) -> bool {
        let mut state = self.state.borrow_mut();
        let had_mail = self.inbox.has_mail();
        state.collect(Instant::now());
        let mut prompts = Vec::new();
        state.steps.retain(|step| match *step {
            Step::Prompt(watcher, cause) => {
                prompts.push((watcher, cause));
                false
            }
            _ => true,
        });
        drop(state);
        if prompts.is_empty() {
            return had_mail;
        }
        prompts.into_iter().for_each(|(watcher, cause)| self.prompt(watcher, cause));
        self.inbox.post(crate::inbox::Event::Attention);
        true
    }
}
