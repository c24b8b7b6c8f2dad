//! The object that an engine sees as both its `ASYNC_JOB` and its `ASYNC_WAIT_CTX`.
//!
//! It is separate from the core's job and context, so that TypeScript cannot close an fd that a
//! device will signal. A device's thread may use either pointer just after its request completes,
//! so these objects are pooled and never freed.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fermata_extension::{EngineStatus, Waker};
use fermata_internal::WaitFds;
use libc::{POLLIN, pollfd};

/// A callback's argument is a job's address, with its generation above these bits.
const ADDRESS_BITS: u32 = 48;

/// The unused jobs, longest idle first. This static's address marks a job as this library's.
static IDLE: Mutex<VecDeque<&'static Job>> = Mutex::new(VecDeque::new());

pub(in crate::sys) type Cleanup =
    Option<unsafe extern "C" fn(wait: *const c_void, key: usize, fd: c_int, data: usize)>;
pub(in crate::sys) type Callback = Option<unsafe extern "C" fn(argument: usize) -> c_int>;

#[repr(C)]
pub(in crate::sys) struct Job {
    mark: usize,
    state: Mutex<State>,
}

#[derive(Default)]
pub(in crate::sys) struct State {
    pub(in crate::sys) fds: WaitFds<Cleanup>,
    pub(in crate::sys) callback: (Callback, usize),
    /// Whether the engine has been given the callback.
    has_given_callback: bool,
    /// Set during a pause that only an fd can end. The engine is then told that there is no
    /// callback.
    hears_only_fds: bool,
    status: c_int,
    /// Whether the status `Ok` has promised a callback since the last pause.
    is_callback_owed: bool,
    /// Whether the callback has been called since the last pause.
    is_called_back: bool,
    /// Present during a pause.
    waker: Option<Arc<Waker>>,
    /// Keeps a late callback from waking the next call that has this job.
    generation: u16,
}

/// What will signal that a paused job can resume.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sys) enum Signal {
    /// The callback has come.
    Given,
    /// An fd will become readable.
    Fd,
    /// The callback will be called, or an fd may become readable.
    Callback,
    /// There may be no signal, so the job must be polled.
    None,
}

impl Job {
    pub(super) fn open() -> &'static Self {
        let new = || &*Box::leak(Box::new(Self { mark: mark(), state: Mutex::default() }));
        let job = lock(&IDLE).pop_front().unwrap_or_else(new);
        let mut state = job.state();
        let generation = state.generation;
        let argument = job.as_ptr().expose_provenance() | usize::from(generation) << ADDRESS_BITS;
        *state = State { generation, callback: (Some(call_back), argument), ..State::default() };
        job
    }

    /// Runs the cleanup routines, newest first, and returns the job to the pool.
    pub(super) fn close(&'static self) {
        // A routine may use the context, so the lock is not held meanwhile.
        for entry in std::iter::from_fn(|| self.state().fds.pop_newest()) {
            if let Some(cleanup) = entry.owner {
                // SAFETY: the engine set the routine for this, and the entry is now gone.
                unsafe { cleanup(self.as_ptr(), entry.key, entry.fd, entry.data) };
            }
        }
        let mut state = self.state();
        state.generation = state.generation.wrapping_add(1);
        drop(state);
        lock(&IDLE).push_back(self);
    }

    /// `None` for a job or a context of libcrypto's, or of another copy of this package.
    ///
    /// # Safety
    /// The pointer must be null, or to a job or a context.
    pub(in crate::sys) unsafe fn from_ptr(pointer: *const c_void) -> Option<&'static Self> {
        // SAFETY: all of those start with a word, which is the mark only in one of these.
        unsafe {
            (pointer.cast::<AtomicUsize>().as_ref()?.load(Relaxed) == mark())
                .then(|| &*pointer.cast())
        }
    }

    pub(in crate::sys) fn as_ptr(&self) -> *const c_void {
        std::ptr::from_ref(self).cast()
    }

    pub(in crate::sys) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}

impl State {
    pub(in crate::sys) fn give_callback(&mut self) -> (Callback, usize) {
        self.has_given_callback |= !self.hears_only_fds;
        if self.hears_only_fds { (None, 0) } else { self.callback }
    }

    pub(in crate::sys) fn status(&self) -> c_int {
        self.status
    }

    pub(in crate::sys) fn set_status(&mut self, status: c_int) {
        self.status = status;
        self.is_callback_owed = status == EngineStatus::Ok as c_int;
        if self.wants_retry() {
            self.waker.as_ref().inspect(|waker| waker.wake());
        }
    }

    /// Returns what to wait for, and registers a waker for the callback and status changes. An
    /// engine that uses only fds needs no waker, which is cheaper.
    pub(in crate::sys) fn watch(
        &mut self,
        waker: impl FnOnce() -> Option<Arc<Waker>>,
    ) -> (Signal, Vec<pollfd>) {
        let entry = |fd| pollfd { fd, events: POLLIN, revents: 0 };
        let fds: Vec<_> = self.fds.live().filter(|it| it.fd >= 0).map(|it| entry(it.fd)).collect();
        let is_ours =
            self.callback.0.is_some_and(|it| it as usize == call_back as *const () as usize);
        let has_status = self.status != EngineStatus::Unsupported as c_int;
        self.hears_only_fds = is_ours && !fds.is_empty() && !self.has_given_callback && !has_status;
        self.waker = (!self.hears_only_fds).then(waker).flatten();
        let signal = match () {
            _ if self.hears_only_fds => Signal::Fd,
            _ if self.is_called_back => Signal::Given,
            _ if self.wants_retry() => Signal::None,
            _ if !fds.is_empty() || (self.is_callback_owed && is_ours) => Signal::Callback,
            _ => Signal::None,
        };
        (signal, fds)
    }

    /// The pause is about to return.
    pub(in crate::sys) fn resumed(&mut self) {
        self.fds.forget_changes();
        self.hears_only_fds = false;
        (self.waker, self.is_callback_owed, self.is_called_back) = (None, false, false);
    }

    /// After an error too, only the engine can end the request.
    fn wants_retry(&self) -> bool {
        [EngineStatus::Again as c_int, EngineStatus::Error as c_int].contains(&self.status)
    }
}

unsafe extern "C" fn call_back(argument: usize) -> c_int {
    let address = argument & ((1 << ADDRESS_BITS) - 1);
    // SAFETY: the argument was made from a job, which is never freed.
    let mut state = unsafe { &*std::ptr::with_exposed_provenance::<Job>(address) }.state();
    if usize::from(state.generation) == argument >> ADDRESS_BITS {
        state.is_called_back = true;
        let waker = state.waker.clone();
        drop(state);
        waker.inspect(|waker| waker.wake());
    }
    1
}

fn mark() -> usize {
    (&raw const IDLE).addr()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
