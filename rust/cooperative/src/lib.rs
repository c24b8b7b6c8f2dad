//! Makes the blocking calls of an unmodified C library pause its job instead of its thread.
//!
//! [`redirect`] points the library's imports of `read`, `poll` and similar functions at hooks.
//! Inside [`run`], a hook pauses the job where the call would block. Anywhere else it makes the
//! *plain call*: it calls the original function. If [`is_redirecting`] is false, calls need threads
//! instead.
//!
//! A job that is cancelled during a wait never returns to C, because C's memory may be gone. The
//! jobs of [`JOB_BODIES`] are aborted instead.

mod call;
mod sys;

use std::ffi::CStr;
use std::io;
use std::sync::LazyLock;

pub use call::{Abort, BLOCKED, Blocked, Call, CallId, JOB_BODIES};

/// Whether this system allows [`redirect`].
pub const CAN_REDIRECT: bool = sys::CAN_REDIRECT;

/// Ends the waits of a call that blocks a thread, from any other thread.
#[repr(transparent)]
pub struct Interrupter(sys::Interrupter);

impl Interrupter {
    /// Creates an interrupter for one call.
    pub fn new(abort: Abort) -> Self {
        Self(sys::Interrupter::new(abort))
    }

    /// Lets `this` interrupt the current thread's redirected waits, until [`detach`](Self::detach).
    /// Returns the previous interrupter, because calls can nest.
    ///
    /// # Safety
    /// `this` must stay alive until it is detached.
    pub unsafe fn attach(this: Option<&Self>) -> *const Self {
        let this = this.map_or(std::ptr::null(), |it| &raw const it.0);
        // SAFETY: the caller upholds the same contract.
        unsafe { sys::Interrupter::replace(this) }.cast()
    }

    /// Undoes [`attach`](Self::attach).
    ///
    /// # Safety
    /// `outer` must be the result of the latest `attach` on this thread.
    pub unsafe fn detach(outer: *const Self) {
        // SAFETY: `outer` was attached to this thread, and its own call has not ended.
        unsafe { sys::Interrupter::replace(outer.cast()) };
    }

    /// Ends the call's current wait and all later ones.
    pub fn abort(&self) {
        self.0.abort();
    }
}

/// Whether calls can pause. False where the system does not allow it, or with
/// `FERMATA_COOPERATIVE=thread`.
#[inline]
pub fn is_redirecting() -> bool {
    static ANSWER: LazyLock<bool> = LazyLock::new(|| {
        let way = std::env::var_os("FERMATA_COOPERATIVE");
        sys::CAN_REDIRECT && way.is_none_or(|way| way != "thread")
    });
    *ANSWER
}

/// Redirects a loaded library and its dependencies, for [`run`] and for an [`Interrupter`].
/// Repeating this is harmless.
///
/// If no library is loaded under `path`, the library that contains `function` is used.
pub fn redirect(path: &CStr, function: usize) -> io::Result<()> {
    if sys::CAN_REDIRECT { sys::redirect(path, function) } else { Ok(()) }
}

/// Counts the objects loaded so far. Call it before opening a library, so that [`rebind`] can tell
/// which objects are new.
pub fn mark() -> u32 {
    sys::loads()
}

/// Makes a newly opened library use its own dependencies where the program exports the same names.
/// The library is found as in [`redirect`].
pub fn rebind(path: &CStr, function: usize, mark: u32) -> io::Result<()> {
    sys::rebind(path, function, mark)
}

/// What [`run`] should call for a function: itself, or its hook if it is one of the C library's.
pub fn stand_in(function: usize) -> usize {
    sys::hook_of(function).unwrap_or(function)
}

/// Makes a foreign call in the current job, which pauses whenever the call would block.
///
/// If the job ends in any other way than by returning from this, [`forget`] must follow.
#[inline]
pub fn run<T>(call: Call, foreign: impl FnOnce() -> T) -> T {
    sys::restore_imports();
    sys::begin(call);
    let result = foreign();
    sys::end(call.id);
    result
}

/// Makes a call's current and later waits fail.
pub fn abort(id: CallId) {
    sys::abort(id);
}

/// Frees the state of a call that will never return. Does nothing if the call has returned.
///
/// # Safety
/// The call's frames in its job must never run again.
pub unsafe fn forget(id: CallId) {
    sys::forget(id);
}

/// [`forget`] for all of an owner's calls.
///
/// # Safety
/// As for [`forget`].
pub unsafe fn forget_all(owner: u32) {
    sys::call_ids().into_iter().filter(|it| it.owner == owner).for_each(sys::forget);
}
