//! Decides when a context's waiters are ready.
//!
//! An event only prompts a check (a "look"). The context's readiness, read under its lock, decides.
//! So a stale or repeated event is harmless, and no wake-up is lost between a check and a wait.

use std::mem;
use std::time::{Duration, Instant};

use super::steps::Step;
use super::watches::{Cause, Watcher};
use super::{Report, State, WaitError};
use crate::sys::{READABLE, RawFd, Readability, readability};
use crate::wait::Readiness;

/// This many polls have no delay. After that, the delay is a fraction of the time spent polling.
const EAGER_POLLS: u32 = 64;
const POLL_DELAY_SHARE: u32 = 32;
const SHORTEST_DELAY: Duration = Duration::from_millis(1);
const LONGEST_DELAY: Duration = Duration::from_millis(16);
/// Retries are immediate, with a short delay after every this many, so a busy engine costs little
/// CPU.
const RETRIES_PER_REST: u32 = 64;

/// The polls and retries since a context's last real wake-up.
#[derive(Default)]
pub(super) struct BackOff {
    attempts: u32,
    since: Option<Instant>,
}

impl State {
    pub(super) fn look_soon(&mut self, id: u32) {
        let context = self.contexts.get_mut(&id).filter(|context| !context.waiters.is_empty());
        if context.is_some_and(|context| !mem::replace(&mut context.is_look_due, true)) {
            self.steps.push_back(Step::Look(id));
        }
    }

    pub(super) fn look(&mut self, id: u32) {
        let Some(context) = self.contexts.get_mut(&id) else { return };
        context.is_look_due = false;
        if context.waiters.is_empty() {
            return;
        }
        let mut fds = Vec::new();
        let (mut readiness, edition) =
            context.wait.readiness(context.jobs, context.awaiting, &mut fds);
        let is_news =
            mem::take(&mut context.is_notice_fresh) && (context.due > 0 || context.jobs == 0);
        match readiness {
            Readiness::Failed => return self.fail_waiters(id, &WaitError::Engine),
            _ if is_news || readiness == Readiness::Ready => return self.wake_waiters(id),
            // A job that was reported and not resumed must not make the others spin.
            Readiness::Wait if context.due > 0 => readiness = Readiness::Poll,
            _ => {}
        }
        match self.watch_fds(id, &fds, edition) {
            Ok(true) => {}
            // An fd that is always readable says nothing about the job.
            Ok(false) => readiness = Readiness::Poll,
            Err(error) => return self.fail_waiters(id, &error),
        }
        match readiness {
            Readiness::Wait => self.watches.remove_timer(Watcher::Context(id)),
            _ => self.attempt_soon(id, readiness),
        }
    }

    /// False if one of them cannot be watched.
    fn watch_fds(&mut self, id: u32, fds: &[RawFd], edition: u64) -> Result<bool, WaitError> {
        let Some(context) = self.contexts.get_mut(&id) else { return Ok(true) };
        if context.watched == Some(edition) && !fds.is_empty() {
            fds.iter().for_each(|&fd| self.watches.recheck(fd));
            return Ok(true);
        }
        context.watched = None;
        self.watches.remove_fds(Watcher::Context(id));
        let mut are_watched = true;
        for &fd in fds {
            let added = self.watches.add_fd(Watcher::Context(id), fd, READABLE);
            are_watched &= added.map_err(|error| WaitError::BadFd(fd, error.to_string()))?;
        }
        context.watched = (are_watched && !fds.is_empty()).then_some(edition);
        Ok(are_watched)
    }

    pub(super) fn prompt_context(&mut self, id: u32, cause: Cause) {
        let (Cause::Readable(fd) | Cause::Fd(fd)) = cause else { return self.release_waiters(id) };
        let context = self.contexts.get_mut(&id);
        let Some(context) = context.filter(|_| self.watches.has_fd(Watcher::Context(id), fd))
        else {
            return;
        };
        // The next look starts afresh, and so finds this event again.
        if context.waiters.is_empty() || context.is_look_due {
            context.watched = None;
            return self.watches.remove_fds(Watcher::Context(id));
        }
        // Poll a shared fd again, so that no job is resumed for bytes that another job has read.
        match if let Cause::Fd(_) = cause { readability(fd) } else { Readability::Readable } {
            Readability::WouldBlock => {}
            Readability::Readable => self.wake_waiters(id),
            Readability::Exhausted => self.attempt_soon(id, Readiness::Poll),
            Readability::Failed(error) => {
                self.fail_waiters(id, &WaitError::BadFd(fd, error.to_string()));
            }
        }
    }

    pub(super) fn remove_waiter(&mut self, id: u32, handle: u32) {
        let Some(context) = self.contexts.get_mut(&id) else { return };
        if context.waiters.remove(handle) && context.waiters.is_empty() {
            self.take_waiters(id);
        }
    }

    /// Releases the waiters, before any other step can consume what they waited for.
    pub(super) fn release_waiters(&mut self, id: u32) {
        // The callback for this wake-up runs first, so that the job gets its error if it throws.
        if self.contexts.get(&id).is_some_and(|context| context.has_handler) {
            self.collect_events();
        }
        for handle in self.take_waiters(id).into_iter().rev() {
            self.steps.push_front(Step::Release(handle));
        }
    }

    fn wake_waiters(&mut self, id: u32) {
        if let Some(context) = self.contexts.get_mut(&id) {
            context.back_off = BackOff::default();
        }
        self.release_waiters(id);
    }

    fn attempt_soon(&mut self, id: u32, readiness: Readiness) {
        let watcher = Watcher::Context(id);
        let context = self.contexts.get_mut(&id).filter(|_| !self.watches.has_timer(watcher));
        let Some(context) = context else { return };
        let now = Instant::now();
        let Some(delay) = context.back_off.next_delay(readiness, now) else {
            return self.release_waiters(id);
        };
        if let Err(error) = self.watches.set_timer(watcher, now + delay) {
            self.fail_waiters(id, &WaitError::NoThread(error.to_string()));
        }
    }

    fn fail_waiters(&mut self, id: u32, error: &WaitError) {
        for handle in self.take_waiters(id) {
            self.stop_waiting(handle);
            if let Some(slot) = self.slots.get_mut(handle) {
                slot.error = Some(Box::new(error.clone()));
                self.reports.push_back(Report::Failed(handle));
            }
        }
    }

    fn take_waiters(&mut self, id: u32) -> Vec<u32> {
        self.watches.remove_timer(Watcher::Context(id));
        let Some(context) = self.contexts.get_mut(&id) else { return Vec::new() };
        context.wait.stop_watching();
        context.waiters.take_all()
    }
}

impl BackOff {
    /// Counts an attempt. `None` if it is to be made at once.
    fn next_delay(&mut self, readiness: Readiness, now: Instant) -> Option<Duration> {
        let (attempt, since) = (self.attempts, *self.since.get_or_insert(now));
        self.attempts = self.attempts.wrapping_add(1);
        match readiness {
            Readiness::Retry => {
                (attempt > 0 && attempt % RETRIES_PER_REST == 0).then_some(SHORTEST_DELAY)
            }
            _ => (attempt >= EAGER_POLLS)
                .then(|| ((now - since) / POLL_DELAY_SHARE).clamp(SHORTEST_DELAY, LONGEST_DELAY)),
        }
    }
}
