//! Tells a host whether a context's jobs can be resumed, and if not, how it will find out.

use std::os::fd::RawFd;
use std::{io, mem};

use super::{Callback, FdOwner, State, WaitContext, status};
use crate::EventKind;
use crate::sys::{Readability, readability};

/// What the host should do about a context's paused jobs.
#[derive(Debug)]
pub enum Outlook {
    /// Resume them.
    Ready,
    /// Do nothing until an event comes.
    Wait,
    /// No event is promised, so resume them now and then.
    Poll,
    /// The engine asks for another try.
    Retry,
    /// The engine has failed.
    Failed,
    /// This wait fd cannot be waited for.
    BadFd(RawFd, io::Error),
}

/// What the host is waiting on.
#[derive(Default)]
pub(super) struct Watch {
    /// Whether the host wants to hear of the next change.
    armed: bool,
    fds: Vec<RawFd>,
}

impl WaitContext {
    /// Looks at the context for a host with `paused` jobs on it, of which `awaited` will be woken
    /// by the host itself. Unless they are ready, the next change posts [`EventKind::Changed`].
    pub fn outlook(&self, paused: usize, awaited: usize) -> Outlook {
        let mut state = self.state.lock();
        let outlook = state.outlook(paused, awaited);
        match outlook {
            Outlook::Wait | Outlook::Poll | Outlook::Retry => state.watch.armed = true,
            _ => state.stop_watching(),
        }
        outlook
    }

    /// The host no longer waits for this context.
    pub fn stop_watching(&self) {
        self.state.lock().stop_watching();
    }
}

impl State {
    fn outlook(&mut self, paused: usize, awaited: usize) -> Outlook {
        if self.status == status::ERROR {
            return Outlook::Failed;
        }
        if mem::take(&mut self.wakes.is_fresh) && self.wakes.has_due() {
            return Outlook::Ready;
        }
        match self.prospect(paused, awaited) {
            // A job that was reported and not resumed must not make the others spin.
            Outlook::Wait if self.wakes.has_due() => Outlook::Poll,
            outlook => outlook,
        }
    }

    fn prospect(&mut self, paused: usize, awaited: usize) -> Outlook {
        // Such jobs cannot move until their own wake-up, however readable an fd may be.
        let occupied = self.wakes.requests + awaited;
        if occupied > 0 && occupied >= paused {
            return Outlook::Wait;
        }
        if self.status == status::AGAIN {
            return Outlook::Retry;
        }
        let calls_back = self.wakes.is_callback_owed
            && matches!(self.callback, Callback::Host)
            && self.wakes.requests == 0;
        self.watch_fds().unwrap_or(if calls_back || self.wakes.has_wakers() {
            Outlook::Wait
        } else {
            Outlook::Poll
        })
    }

    /// `None` if there is no fd to watch. The poller only prompts another look: asking the fds
    /// again here means that a job is never resumed for bytes that another has already read.
    fn watch_fds(&mut self) -> Option<Outlook> {
        self.stop_watching();
        let (inbox, id) = self.host.as_ref()?;
        let mut outlook = None;
        for fd in self.fds.live().filter(|fd| !matches!(fd.owner, FdOwner::Context)).map(|fd| fd.fd)
        {
            // An fd that is readable for good says nothing about the job, so it is polled instead.
            let informative = match readability(fd) {
                Readability::Closed => {
                    return Some(Outlook::BadFd(fd, io::Error::from_raw_os_error(libc::EBADF)));
                }
                Readability::Exhausted => false,
                Readability::Readable if inbox.can_watch(fd) => return Some(Outlook::Ready),
                Readability::Readable => false,
                Readability::WouldBlock => {
                    self.watch.fds.push(fd);
                    if let Err(error) = inbox.watch(fd, *id) {
                        return Some(Outlook::BadFd(fd, error));
                    }
                    true
                }
            };
            outlook =
                if informative { outlook.or(Some(Outlook::Wait)) } else { Some(Outlook::Poll) };
        }
        outlook
    }

    pub(super) fn stop_watching(&mut self) {
        self.watch.armed = false;
        if let Some((inbox, id)) = &self.host {
            self.watch.fds.drain(..).for_each(|fd| inbox.unwatch(fd, *id));
        }
    }

    /// Makes a waiting host look again.
    pub(super) fn prompt_host(&mut self) {
        if mem::take(&mut self.watch.armed) {
            self.post(EventKind::Changed);
        }
    }
}
