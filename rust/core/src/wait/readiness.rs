//! Tells the driver whether a context's jobs can be resumed, and if not, how it will find out.

use std::mem;

use super::{Callback, FdOwner, State, WaitContext, status};
use crate::inbox::Event;
use crate::sys::RawFd;

/// What the driver should do about a context's paused jobs, beside watching any fds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Readiness {
    /// Resume them.
    Ready,
    /// Do nothing until an event comes.
    Wait,
    /// No event is expected, so resume them periodically.
    Poll,
    /// The engine asks for another try.
    Retry,
    /// The engine has failed.
    Failed,
}

impl WaitContext {
    /// Looks at a context with `paused` jobs on it, of which TypeScript will wake `awaiting`, and
    /// adds the fds to watch to `fds`. Unless they are ready, the next change posts an event.
    ///
    /// It also returns the version of the context's fd list, which changes whenever one is set or
    /// cleared.
    pub(crate) fn readiness(
        &self,
        paused: usize,
        awaiting: usize,
        fds: &mut Vec<RawFd>,
    ) -> (Readiness, u64) {
        let mut state = self.state.lock();
        let readiness = state.readiness(paused, awaiting, fds);
        state.is_watched = !matches!(readiness, Readiness::Ready | Readiness::Failed);
        (readiness, state.fd_edition)
    }

    /// The driver no longer waits for this context.
    pub(crate) fn stop_watching(&self) {
        self.state.lock().is_watched = false;
    }
}

impl State {
    fn readiness(&mut self, paused: usize, awaiting: usize, fds: &mut Vec<RawFd>) -> Readiness {
        if self.status == status::ERROR {
            return Readiness::Failed;
        }
        if mem::take(&mut self.wakes.is_fresh) && self.wakes.has_due() {
            return Readiness::Ready;
        }
        match self.prospect(paused, awaiting, fds) {
            // A job that was reported and not resumed must not make the others spin.
            Readiness::Wait if self.wakes.has_due() => Readiness::Poll,
            readiness => readiness,
        }
    }

    fn prospect(&self, paused: usize, awaiting: usize, fds: &mut Vec<RawFd>) -> Readiness {
        // Such jobs cannot continue until their own wake-up, however readable an fd may be.
        let occupied = self.wakes.operations + awaiting;
        if occupied > 0 && occupied >= paused {
            return Readiness::Wait;
        }
        if self.status == status::AGAIN {
            return Readiness::Retry;
        }
        let others = self.fds.live().filter(|entry| !matches!(entry.owner, FdOwner::Context));
        fds.extend(others.map(|entry| entry.fd));
        let calls_back = self.wakes.is_callback_owed
            && matches!(self.callback, Callback::Host)
            && self.wakes.operations == 0;
        if !fds.is_empty() || calls_back || self.wakes.has_wakers() {
            Readiness::Wait
        } else {
            Readiness::Poll
        }
    }

    /// Makes a waiting driver look again.
    pub(super) fn prompt_host(&mut self) {
        if mem::take(&mut self.is_watched) {
            self.post(Event::Changed);
        }
    }
}
