//! Aborts the waits of a call that runs on a thread. Each wait also polls an eventfd for the abort.

use std::cell::Cell;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use fermata_internal::Wake;
use libc::{EINTR, POLLIN, POLLNVAL, pollfd};

use super::descriptor::Fd;
use super::errno::{self, Result, check};
use super::identity::Identity;
use super::refusals::Refusals;
use super::wait::{Deadline, RECHECK};
use crate::Abort;

thread_local! {
    static ATTACHED: Cell<*const Interrupter> = const { Cell::new(ptr::null()) };
}

/// The number of interrupters, which is faster to read than a thread-local variable.
static COUNT: AtomicUsize = AtomicUsize::new(0);

pub(crate) struct Interrupter {
    pub(super) abort: Abort,
    pub(super) refusals: Refusals,
    is_aborted: AtomicBool,
    listeners: Mutex<Listeners>,
}

/// What an abort must notify.
#[derive(Default)]
struct Listeners {
    /// An eventfd, created at the first wait.
    signal: Option<OwnedFd>,
    on_abort: Option<Box<dyn FnOnce() + Send>>,
}

impl Interrupter {
    pub(crate) fn new(abort: Abort) -> Self {
        COUNT.fetch_add(1, Relaxed);
        let (refusals, is_aborted, listeners) = Default::default();
        Self { abort, refusals, is_aborted, listeners }
    }

    /// Attaches `this` to the current thread, and returns the previous interrupter.
    ///
    /// # Safety
    /// `this` must be null, or stay alive for as long as it is attached.
    pub(crate) unsafe fn replace(this: *const Self) -> *const Self {
        ATTACHED.replace(this)
    }

    pub(crate) fn abort(&self) {
        self.is_aborted.store(true, SeqCst);
        let mut listeners = self.listeners();
        if let Some(signal) = &listeners.signal {
            // SAFETY: it takes no pointer. It fails only if it is full, and so readable already.
            unsafe { libc::eventfd_write(signal.as_raw_fd(), 1) };
        }
        listeners.on_abort.take().into_iter().for_each(|end_wait| end_wait());
    }

    #[inline(always)]
    pub(super) fn is_attached() -> bool {
        COUNT.load(Relaxed) > 0 && !ATTACHED.get().is_null()
    }

    /// Runs `body` with this thread's interrupter, and preserves `errno`. A signal handler that
    /// interrupts `body` gets the plain functions.
    pub(super) fn with<T>(body: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        let (this, saved) = (ATTACHED.replace(ptr::null()), errno::get());
        // SAFETY: an interrupter stays alive while it is attached.
        let answer = unsafe { this.as_ref() }.and_then(body);
        ATTACHED.set(this);
        errno::set(saved);
        answer
    }

    pub(super) fn is_aborted(&self) -> bool {
        self.is_aborted.load(SeqCst)
    }

    /// Sets the function that ends a wait other than `poll`. It runs at once if already aborted.
    pub(super) fn on_abort(&self, end_wait: Box<dyn FnOnce() + Send>) {
        let mut listeners = self.listeners();
        if self.is_aborted() { end_wait() } else { listeners.on_abort = Some(end_wait) }
    }

    /// As `Scope::wait_for_fds`. With `heeds_abort`, an abort ends the wait with 0.
    pub(super) fn wait_for_fds(
        &self,
        fds: &mut [pollfd],
        deadline: Deadline,
        wake: Wake,
        heeds_abort: bool,
    ) -> Result<usize> {
        // Unlike a blocked read, a `poll` does not hold on to its file.
        let identity = if let [only] = fds { Identity::of(Fd(only.fd)) } else { None };
        let mut all = if wake == Wake::Never { Vec::new() } else { fds.to_vec() };
        if heeds_abort {
            self.poll_until_abort(&mut all, deadline)
        } else {
            poll(&mut all, deadline)
        }?;
        for (index, entry) in fds.iter_mut().enumerate() {
            entry.revents = all.get(index).map_or(0, |it| it.revents);
        }
        if identity.is_some_and(|it| it.is_lost()) {
            fds[0].revents = POLLNVAL;
        }
        Ok(fds.iter().filter(|entry| entry.revents != 0).count())
    }

    fn poll_until_abort(&self, fds: &mut Vec<pollfd>, deadline: Deadline) -> Result<()> {
        if let Some(fd) = self.signal() {
            fds.push(pollfd { fd, events: POLLIN, revents: 0 });
            let outcome = if self.is_aborted() { Ok(()) } else { poll(fds, deadline) };
            // In the child of a `fork`, the eventfd signals the parent's abort, not the child's.
            if fds.pop().is_none_or(|signal| signal.revents == 0) || self.is_aborted() {
                return outcome;
            }
        }
        poll(fds, deadline.within(RECHECK))
    }

    /// The abort's eventfd, or `None` if it cannot be created.
    fn signal(&self) -> Option<libc::c_int> {
        let signal = &mut self.listeners().signal;
        if signal.is_none() {
            // SAFETY: it takes no pointer, and the new fd has no other owner.
            *signal = unsafe {
                let fd = libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK);
                (fd >= 0).then(|| OwnedFd::from_raw_fd(fd))
            };
        }
        signal.as_ref().map(AsRawFd::as_raw_fd)
    }

    fn listeners(&self) -> MutexGuard<'_, Listeners> {
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Interrupter {
    fn drop(&mut self) {
        COUNT.fetch_sub(1, Relaxed);
    }
}

fn poll(fds: &mut [pollfd], deadline: Deadline) -> Result<()> {
    fds.iter_mut().for_each(|entry| entry.revents = 0);
    // SAFETY: the pointer and count are a slice's.
    match check(unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, deadline.as_timeout()) }) {
        Ok(_) | Err(EINTR) => Ok(()),
        Err(error) => Err(error),
    }
}
