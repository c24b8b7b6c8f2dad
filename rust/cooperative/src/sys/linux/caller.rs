//! The code that called a hook which may wait for a lock, condition, semaphore or futex.

use std::cell::Cell;
use std::mem::zeroed;
use std::ops::Range;

use fermata_extension::can_pause;

use super::holders::{self, Holder, OTHER_CODE};
use super::lock::Lock;
use super::scope::{self, Scope};
use super::{own_code, queue};

/// A cooperative call, or other code on a thread that has some.
#[derive(Clone, Copy)]
pub(super) struct Caller<'a> {
    pub(super) scope: Option<&'a Scope>,
}

impl Caller<'_> {
    /// Calls `action`. Returns `None` if the hook should make the plain call instead.
    #[inline]
    pub(super) fn with<T>(action: impl FnOnce(Caller<'_>) -> Option<T>) -> Option<T> {
        scope::has_calls().then_some(())?;
        let job = scope::running_job();
        if Scope::of(job, |_| Some(())).is_some() {
            return Scope::with(|scope| action(Caller { scope: Some(scope) }));
        }
        // Any other stack belongs to a signal handler, or to a job of another copy of this package.
        (job != 0 || is_on_own_stack()).then(|| action(Caller { scope: None }))?
    }

    /// The caller's scope, if the caller can pause. Any other caller blocks the thread.
    pub(super) fn pausable(&self) -> Option<&Scope> {
        self.scope.filter(|_| can_pause() && own_code::is_running())
    }

    fn holder(self) -> Holder {
        self.scope.map_or(OTHER_CODE, |scope| scope.job)
    }

    pub(super) fn note_locked(self, lock: Lock) {
        // The last call may have ended during the wait, and then the unlock would not be recorded.
        if scope::has_calls() {
            holders::add(self.holder(), lock);
        }
    }

    /// Whether another holder on this thread has the lock, even if the lock would admit the thread.
    pub(super) fn is_shut_out(self, lock: Lock) -> bool {
        let holders = holders::excluding(lock);
        if holders.is_empty() || holders.contains(&self.holder()) {
            return false;
        }
        holders.into_iter().any(|holder| match (holder, self.pausable()) {
            // Unless that code is waiting now, it has returned and left the lock to later calls.
            (OTHER_CODE, _) => self.scope.is_some_and(|scope| scope.is_forwarded.get()),
            (_, Some(_)) => true,
            // The caller may be the handler of the holder's callback, and so may lock it again.
            (_, None) => Scope::of(holder, |scope| Some(scope.is_in_hook())) == Some(true),
        })
    }
}

/// Records that the running code released a lock, and makes its waiters try again. The lock may
/// have been freed by now.
#[inline]
pub(super) fn released(address: usize) {
    if scope::has_calls() {
        let caller = Scope::of(scope::running_job(), |scope| Some(scope.job));
        holders::remove(caller.unwrap_or(OTHER_CODE), address);
    }
    queue::prompt(address);
}

fn is_on_own_stack() -> bool {
    thread_local! {
        static STACK: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    }
    let (start, end) = STACK.get().unwrap_or_else(|| {
        let Range { start, end } = own_stack().unwrap_or(0..usize::MAX);
        (start, end)
    });
    STACK.set(Some((start, end)));
    (start..end).contains(&(&raw const start).addr())
}

#[cold]
fn own_stack() -> Option<Range<usize>> {
    // SAFETY: the attributes are initialised before they are read or destroyed, and the other
    // places are writable.
    unsafe {
        let (mut attributes, mut start, mut size) = (zeroed(), std::ptr::null_mut(), 0);
        (libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) == 0).then_some(())?;
        let is_known = libc::pthread_attr_getstack(&attributes, &mut start, &mut size) == 0;
        (libc::pthread_attr_destroy(&mut attributes) == 0 && is_known).then_some(())?;
        // musl knows only as much of the main thread's stack as has been used.
        let end = start.addr() + size;
        Some(end.saturating_sub(size.max(8 << 20))..end)
    }
}
