//! Makes the blocking calls of an unmodified C library pause its job instead of its thread.
//!
//! [`redirect`] points the library's imports of `read`, `poll` and their like at hooks. Inside
//! [`run`] a hook pauses the job where the call would block; anywhere else it is the plain call.
//! Unless [`is_redirecting`], calls need threads instead.
//!
//! A job that is cancelled during a wait never returns to C, whose memory may be gone, unless it is
//! one of [`JOB_BODIES`].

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
    /// One for a single call.
    pub fn new(abort: Abort) -> Self {
        Self(sys::Interrupter::new(abort))
    }

    /// From now until [`detach`](Self::detach), this thread's redirected waits heed it. It gives
    /// the one that they heeded before, since calls nest.
    ///
    /// # Safety
    /// `this` must stay alive until then.
    pub unsafe fn attach(this: Option<&Self>) -> *const Self {
        let this = this.map_or(std::ptr::null(), |it| &raw const it.0);
        // SAFETY: the caller's promise is the same.
        unsafe { sys::Interrupter::replace(this) }.cast()
    }

    /// Undoes [`attach`](Self::attach).
    ///
    /// # Safety
    /// `outer` must be what the latest call of that gave.
    pub unsafe fn detach(outer: *const Self) {
        // SAFETY: it was the thread's, and its own call has not ended.
        unsafe { sys::Interrupter::replace(outer.cast()) };
    }

    /// Ends the wait that the call is in, and its later ones.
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

/// Readies a loaded library, and those that it needs, for [`run`] and for an [`Interrupter`]. Doing
/// so again is harmless.
///
/// If the loader does not know it by that path, it is the library that holds `function`.
pub fn redirect(path: &CStr, function: usize) -> io::Result<()> {
    if sys::CAN_REDIRECT { sys::redirect(path, function) } else { Ok(()) }
}

/// Take it before opening a library, for [`rebind`] to tell which objects are new.
pub fn mark() -> u32 {
    sys::loads()
}

/// Has a library that has just been opened use its own dependencies, where the program exports the
/// same names. It is found as for [`redirect`].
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

/// Makes a call's waits fail, from the one that it is in.
pub fn abort(id: CallId) {
    sys::abort(id);
}

/// Frees what is kept for a call whose job will not finish it. Does nothing for one that has.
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
