//! Leaving a callback that must not return to C.

use std::cell::Cell;
use std::ptr::null_mut;

use fermata_extension::exit_job;
use fermata_extension::sys::api;
use fermata_internal::internal;
use sjlj2::{JumpPoint, catch_long_jump};

use crate::exceptions;

/// The status of a call whose frames were dropped, as in `ffi/dlopen/native.ts`. It is returned in
/// place of `errno`, which C may also set to a small negative number.
pub(crate) const ESCAPED: i32 = -(1 << 30);

thread_local! {
    /// The jump point of the running call, if Fermata made it on the thread's own stack.
    static LANDING: Cell<*mut ()> = const { Cell::new(null_mut()) };
    static IS_EVENT_LOOP: Cell<bool> = const { Cell::new(false) };
}

/// Marks this thread as an event loop, which must never be parked permanently.
pub(crate) fn note_event_loop() {
    IS_EVENT_LOOP.set(true);
}

/// Runs `call`, which must own nothing. False if a callback has left it by [`leave`].
#[inline(always)]
pub(crate) fn with_landing(call: impl FnOnce()) -> bool {
    LANDING.with(|landing| {
        let outer = landing.get();
        let outcome = catch_long_jump(|point| {
            landing.set(point.as_raw());
            call();
        });
        landing.set(outer);
        outcome.is_continue()
    })
}

/// Whether C is running in an ordinary call of ours, on the thread's own stack.
pub(crate) fn has_landing() -> bool {
    (api().get_current_job)().is_null() && !LANDING.get().is_null()
}

/// Runs JavaScript, whose frames no jump may cross.
pub(crate) fn without_landing(run: impl FnOnce()) {
    LANDING.with(|landing| {
        let outer = landing.replace(null_mut());
        run();
        landing.set(outer);
    });
}

/// Drops C's frames, back to where Fermata called it. If Fermata did not call it, parks the thread
/// forever, or aborts on an event loop's thread.
///
/// # Safety
/// C must expect its frames to be dropped, and those of the callback must own nothing.
#[cold]
pub(crate) unsafe fn leave() -> ! {
    exceptions::discard();
    // SAFETY: the caller vouches for the frames, and a landing is set only while its call runs.
    unsafe {
        if !(api().get_current_job)().is_null() {
            if (internal().tag)() == 0 {
                (api().set_error)(c"it fired an AsyncCallback that does not return".as_ptr());
            }
            exit_job(ESCAPED);
        }
        if !LANDING.get().is_null() {
            JumpPoint::from_raw(LANDING.get()).long_jump(0);
        }
    }
    const STRANDED: &str = "fermata: a noReturn AsyncCallback was fired outside Fermata's calls";
    if IS_EVENT_LOOP.get() {
        eprintln!("{STRANDED}, on the event loop's thread; call C with Fermata's dlopen");
        std::process::abort();
    }
    eprintln!("{STRANDED}, so its thread stops here permanently");
    loop {
        std::thread::park();
    }
}
