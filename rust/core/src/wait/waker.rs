//! Waking a job from any thread: by the context's callback, or else by its one stable fd.

use std::io;
use std::sync::Arc;

use super::{Callback, FdOwner, WaitContext, WaitFd};
use crate::inbox::Event;
use crate::sync::{AtomicBool, Ordering};
use crate::sys::SignalFd;

/// Its address is the key of the stable fd.
static SIGNAL_KEY: u8 = 0;

/// Wakes one job. It may be fired from any thread at any time; once the job has ended or its
/// context is closed, that does nothing.
///
/// While one exists, the host waits for it instead of polling the job.
pub struct Waker(Arc<Sleeper>);

impl Waker {
    pub(crate) fn new(sleeper: Arc<Sleeper>) -> Self {
        sleeper.wait.state.lock().wakes.add_waker(&sleeper);
        Self(sleeper)
    }

    /// Asks for the job to be resumed. Wake-ups that come before that resume merge into one.
    pub fn wake(&self) {
        self.0.interrupt();
    }

    pub(crate) fn detach(&self) -> Arc<Sleeper> {
        self.0.clone()
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        let mut state = self.0.wait.state.lock();
        if state.wakes.remove_waker(&self.0) {
            state.prompt_host();
        }
    }
}

/// One job's link to its context. The flags change only under the context's lock.
pub(crate) struct Sleeper {
    wait: Arc<WaitContext>,
    /// Woken, and not resumed since.
    due: AtomicBool,
    retired: AtomicBool,
    /// Whether a waker has been fired that no poll has reported. It needs no lock.
    interrupted: AtomicBool,
}

/// The context's side of its jobs' wake-ups.
#[derive(Default)]
pub(super) struct Wakes {
    fd: Option<SignalFd>,
    fd_is_readable: bool,
    /// Whether only its job and the driver know of the context, so that nobody could use the fd.
    is_private: bool,
    /// How many sleepers are due. The fd stays readable until none is, so that resuming one job
    /// cannot swallow the wake-up of another on the same context.
    due: usize,
    /// Whether one became due since the host last looked.
    pub(super) is_fresh: bool,
    /// Whether the status `Ok` has promised a callback that has not come yet.
    pub(super) is_callback_owed: bool,
    /// The wakers of each living job that has any, by the address of its sleeper.
    wakers: rustc_hash::FxHashMap<usize, usize>,
    /// How many jobs have a pending operation.
    pub(super) operations: usize,
}

impl Wakes {
    pub(super) fn has_due(&self) -> bool {
        self.due > 0
    }

    pub(super) fn has_wakers(&self) -> bool {
        !self.wakers.is_empty()
    }

    pub(super) fn close_fd(&mut self) {
        self.fd = None;
    }

    fn add_waker(&mut self, sleeper: &Sleeper) {
        *self.wakers.entry(sleeper.address()).or_default() += 1;
    }

    /// True if it was the job's last.
    fn remove_waker(&mut self, sleeper: &Sleeper) -> bool {
        let Some(count) = self.wakers.get_mut(&sleeper.address()) else { return false };
        *count -= 1;
        *count == 0 && self.wakers.remove(&sleeper.address()).is_some()
    }

    fn signal_fd(&mut self) {
        if let Some(fd) = self.fd.as_ref().filter(|_| !self.fd_is_readable) {
            fd.signal();
            self.fd_is_readable = true;
        }
    }

    fn settle(&mut self, sleeper: &Sleeper) {
        if !sleeper.due.swap(false, Ordering::Relaxed) {
            return;
        }
        self.due -= 1;
        if let Some(fd) = self.fd.as_ref().filter(|_| self.due == 0 && self.fd_is_readable) {
            fd.clear();
            self.fd_is_readable = false;
        }
    }
}

impl Sleeper {
    pub(crate) fn new(wait: Arc<WaitContext>) -> Arc<Self> {
        let [due, retired, interrupted] = [false; 3].map(AtomicBool::new);
        Arc::new(Self { wait, due, retired, interrupted })
    }

    pub(crate) fn context(&self) -> &WaitContext {
        &self.wait
    }

    /// A waker's wake-up, which also ends a poll.
    pub(crate) fn interrupt(&self) {
        self.interrupted.swap(true, Ordering::Release);
        self.wake();
    }

    pub(crate) fn is_due(&self) -> bool {
        self.due.load(Ordering::Relaxed)
    }

    pub(crate) fn take_interruption(&self) -> bool {
        self.interrupted.swap(false, Ordering::Acquire)
    }

    pub(crate) fn wake(&self) {
        let mut state = self.wait.state.lock();
        let is_silent = self.retired.load(Ordering::Relaxed) || !state.is_open();
        if is_silent || self.due.swap(true, Ordering::Relaxed) {
            return;
        }
        state.wakes.due += 1;
        state.wakes.is_fresh = true;
        state.wakes.is_callback_owed = false;
        self.wait.news.store(true, Ordering::Release);
        match state.callback {
            Callback::Host => state.post(Event::Woken),
            Callback::None => {
                state.wakes.signal_fd();
                state.prompt_host();
            }
            Callback::Native(..) => {
                state.prompt_host();
                self.wait.call_native(state);
            }
        }
    }

    /// The job has ended, so its wakers no longer do anything.
    pub(crate) fn retire(&self) {
        let mut state = self.wait.state.lock();
        self.retired.store(true, Ordering::Relaxed);
        state.wakes.settle(self);
        state.wakes.wakers.remove(&self.address());
    }

    /// The job begins an operation.
    pub(crate) fn occupy(&self) {
        self.wait.state.lock().wakes.operations += 1;
    }

    /// The job has ended its operation, with a status if that was the engine's.
    pub(crate) fn vacate(&self, status: Option<i32>) {
        let mut state = self.wait.state.lock();
        state.wakes.operations -= 1;
        if let Some(status) = status {
            state.status = status;
            state.wakes.is_callback_owed = false;
        }
        state.prompt_host();
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl WaitContext {
    /// The host has received the callback. Engines leave the status at `Ok`, but no other will
    /// follow.
    pub(crate) fn called_back(&self) {
        self.state.lock().wakes.is_callback_owed = false;
    }

    /// Puts off opening the stable fd until the context is [revealed](Self::reveal).
    pub(crate) fn make_private(&self) {
        self.state.lock().wakes.is_private = true;
    }

    /// TypeScript has asked for the context, and may wait on its fds by itself.
    pub(crate) fn reveal(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        state.wakes.is_private = false;
        let is_needed =
            state.wakes.operations > 0 || state.wakes.has_wakers() || state.wakes.has_due();
        drop(state);
        if is_needed { self.ensure_wakeable() } else { Ok(()) }
    }

    /// Opens the stable fd, unless it is open, of no use, or there is a callback to use instead.
    pub(crate) fn ensure_wakeable(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        let can_be_woken = state.wakes.fd.is_some() || !matches!(state.callback, Callback::None);
        if state.is_open() && !can_be_woken && !state.wakes.is_private {
            let signal = SignalFd::new()?;
            let key = (&raw const SIGNAL_KEY).addr();
            state.fds.add(WaitFd { key, fd: signal.fd(), data: 0, owner: FdOwner::Context });
            state.wakes.fd = Some(signal);
            if state.wakes.has_due() {
                state.wakes.signal_fd();
            }
            self.news.store(true, Ordering::Release);
        }
        Ok(())
    }

    /// Called just before a job's pause returns.
    pub(crate) fn job_resumed(&self, sleeper: Option<&Sleeper>) {
        let mut state = self.state.lock();
        state.fds.forget_changes();
        if let Some(sleeper) = sleeper {
            state.wakes.settle(sleeper);
        }
        self.news.store(state.wakes.has_due(), Ordering::Release);
    }
}
