//! Wait contexts, which record how a paused job will be woken.

mod fds;
mod readiness;
mod waker;

use std::ffi::c_int;
use std::sync::Arc;

pub use fds::{CleanupFn, FdOwner, WaitFd};
pub(crate) use readiness::Readiness;
pub(crate) use waker::Sleeper;
pub use waker::Waker;

pub use crate::inbox::CallbackFn;
use crate::inbox::{Event, Inbox};
use crate::sync::{AtomicBool, Mutex, MutexGuard, Ordering, thread_id, yield_now};
use crate::sys::RawFd;

/// The status of an engine's last request.
pub mod status {
    /// The engine does not use the callback. This is the default.
    pub const UNSUPPORTED: i32 = 0;
    /// The request has failed for good.
    pub const ERROR: i32 = 1;
    /// The request was submitted.
    pub const OK: i32 = 2;
    /// The engine was busy, and the job should be resumed to try again.
    pub const AGAIN: i32 = 3;
}

/// A context's callback.
#[derive(Clone, Copy, Default)]
pub enum Callback {
    /// None is set.
    #[default]
    None,
    /// A C function and its argument.
    Native(CallbackFn, usize),
    /// A function of the host, reached through its inbox.
    Host,
}

/// The fds, callback and status that a job shares with whoever resumes it.
/// Every method may be called from any thread.
pub struct WaitContext {
    state: Mutex<State>,
    /// Whether a resumed job has anything to acknowledge, so that most resumes take no lock.
    news: AtomicBool,
}

#[derive(Default)]
struct State {
    fds: fds::Fds,
    fd_edition: u64,
    callback: Callback,
    status: c_int,
    /// Present until the context is closed.
    census: Option<Census>,
    /// Whether C made it, and still holds the reference that it was given.
    owned_by_c: bool,
    /// The host's inbox and its number for this context.
    host: Option<(Arc<Inbox>, u32)>,
    /// The threads that are inside the native callback.
    calling_back: Vec<usize>,
    wakes: waker::Wakes,
    /// Whether the next change must be posted to the driver.
    is_watched: bool,
}

/// Counts open contexts: each holds a clone.
#[derive(Clone, Default)]
pub(crate) struct Census(Arc<()>);

impl Census {
    pub(crate) fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

impl WaitContext {
    pub(crate) fn new(census: &Census) -> Arc<Self> {
        let state = State { census: Some(census.clone()), ..State::default() };
        Arc::new(Self { state: Mutex::new(state), news: AtomicBool::new(false) })
    }

    /// Sends the context's events to a host, under the number `id`.
    pub(crate) fn attach(&self, inbox: Arc<Inbox>, id: u32) {
        self.state.lock().host = Some((inbox, id));
    }

    /// Adds a wait fd. False if the context is closed.
    ///
    /// # Safety
    /// A cleanup routine must be sound to call once, on the thread that closes the context.
    pub unsafe fn set_fd(&self, fd: WaitFd) -> bool {
        let mut state = self.state.lock();
        if state.is_open() {
            state.fds.add(fd);
            state.fd_edition += 1;
            self.news.store(true, Ordering::Release);
            state.prompt_host();
        }
        state.is_open()
    }

    /// The newest fd with this key.
    pub fn get_fd(&self, key: usize) -> Option<WaitFd> {
        self.state.lock().fds.live().find(|fd| fd.key == key).copied()
    }

    /// Removes the newest fd with this key, without cleaning it up.
    pub fn clear_fd(&self, key: usize) -> Option<WaitFd> {
        let mut state = self.state.lock();
        let cleared = state.fds.clear(key)?;
        state.fd_edition += 1;
        self.news.store(true, Ordering::Release);
        state.prompt_host();
        Some(cleared)
    }

    /// Every fd, newest first.
    pub fn all_fds(&self) -> Vec<WaitFd> {
        self.state.lock().fds.live().copied().collect()
    }

    /// The fds added and removed since a job was last resumed.
    pub fn changed_fds(&self) -> (Vec<RawFd>, Vec<RawFd>) {
        self.state.lock().fds.changes()
    }

    /// Sets or removes the callback.
    ///
    /// # Safety
    /// A native one must be sound to call from any thread until it is replaced or closed.
    pub unsafe fn set_callback(&self, callback: Callback) {
        self.update_and_wait_for_callback(|state| {
            state.callback = callback;
            state.prompt_host();
        });
    }

    /// The callback as it was set.
    pub fn callback(&self) -> Callback {
        self.state.lock().callback
    }

    /// The callback as something that C can call, and its argument.
    pub fn native_callback(&self) -> Option<(CallbackFn, usize)> {
        let state = self.state.lock();
        match state.callback {
            Callback::None => None,
            Callback::Native(function, arg) => Some((function, arg)),
            Callback::Host => state.host.as_ref().map(|(inbox, id)| inbox.callback_for(*id)),
        }
    }

    /// Sets the engine's [`status`].
    pub fn set_status(&self, status: c_int) {
        let mut state = self.state.lock();
        state.status = status;
        state.wakes.is_callback_owed = status == status::OK;
        state.prompt_host();
    }

    /// The engine's [`status`].
    pub fn status(&self) -> c_int {
        self.state.lock().status
    }

    /// Starts new lists of changed fds, as a job that has no fiber is resumed.
    pub(crate) fn resumed(&self) {
        if self.has_news() {
            self.job_resumed(None);
        }
    }

    pub(crate) fn mark_owned_by_c(&self) {
        self.state.lock().owned_by_c = true;
    }

    /// Whether C held a reference, which it now gives up.
    pub(crate) fn take_from_c(&self) -> bool {
        std::mem::take(&mut self.state.lock().owned_by_c)
    }

    pub(crate) fn ask_host_to_close(&self) {
        self.state.lock().post(Event::Close);
    }

    /// Disables the context's wake-ups and runs its native cleanup routines, newest first.
    pub fn close(&self) {
        while self.close_until_host_fd().is_some() {}
    }

    /// As [`close`](Self::close), but stops at each fd that the host must clean up, and gives the
    /// host's number for it.
    pub(crate) fn close_until_host_fd(&self) -> Option<u32> {
        self.update_and_wait_for_callback(|state| {
            state.is_watched = false;
            state.callback = Callback::None;
            state.census = None;
            state.wakes.close_fd();
        });
        loop {
            let WaitFd { key, fd, data, owner } = self.state.lock().fds.pop_newest()?;
            match owner {
                // SAFETY: `set_fd`'s caller vouched for the routine, and the entry is now gone.
                FdOwner::Native(Some(cleanup)) => unsafe { cleanup(self, key as _, fd, data as _) },
                FdOwner::Host(number) => return Some(number),
                FdOwner::Native(None) | FdOwner::Context => {}
            }
        }
    }

    /// Calls the callback, if it is a native one.
    pub(crate) fn fire_native_callback(&self) {
        self.call_native(self.state.lock());
    }

    fn call_native(&self, mut state: MutexGuard<'_, State>) {
        let Callback::Native(function, arg) = state.callback else { return };
        let thread = thread_id();
        state.calling_back.push(thread);
        drop(state);
        // SAFETY: `set_callback`'s caller vouched for it until it is replaced or closed, and both
        // wait for `calling_back` to empty.
        unsafe { function(arg as _) };
        let callers = &mut self.state.lock().calling_back;
        if let Some(index) = callers.iter().position(|&caller| caller == thread) {
            callers.swap_remove(index);
        }
    }

    /// Once this returns, no other thread is still inside the old callback, so its argument may be
    /// freed. A callback that makes the change itself does not wait, or two could deadlock.
    fn update_and_wait_for_callback(&self, update: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        update(&mut state);
        while !state.calling_back.is_empty() && !state.calling_back.contains(&thread_id()) {
            drop(state);
            yield_now();
            state = self.state.lock();
        }
    }

    #[inline(always)]
    pub(crate) fn has_news(&self) -> bool {
        self.news.load(Ordering::Acquire)
    }
}

impl State {
    fn is_open(&self) -> bool {
        self.census.is_some()
    }

    fn post(&self, event: fn(u32) -> Event) {
        if let Some((inbox, id)) = &self.host {
            inbox.post(event(*id));
        }
    }
}
