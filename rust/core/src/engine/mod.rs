//! The offload engine: a job hands work to a native thread, and pauses until it is done.

mod queue;
mod request;

use std::ffi::c_void;
use std::sync::Arc;

use queue::Submission;
pub use queue::{EngineLimits, configure, limits};
pub use request::WorkFn;
pub(crate) use request::{Request, Work};

use crate::link::Operation;
use crate::wait::status;
use crate::{Fiber, current};

/// Runs `work(data)` on an engine thread while the job is paused, or inline where it cannot pause.
///
/// False if the job was cancelled, or if the engine failed and set the status to say so. Either
/// way the work has ended or will never start.
///
/// # Safety
/// `work(data)` must be sound to call once, on any thread, until this returns.
#[inline(always)]
pub unsafe fn offload(work: WorkFn, data: *mut c_void) -> bool {
    if !current::can_pause() {
        // SAFETY: the caller vouches for the call.
        unsafe { work(data) };
        return true;
    }
    // It is all inlined down to the pause: each frame across a switch costs a mispredicted return.
    current::with(
        #[inline(always)]
        |fiber| {
            if fiber.cancelled.get() {
                return fiber.pause();
            }
            let work = Work { function: work, data: data as usize, job: fiber.name() };
            // SAFETY: the caller vouches for the work until this returns. A job's owner withdraws
            // its operation, or waits for it, before it cancels or drops the job.
            let Some(request) = (unsafe { begin(fiber, work) }) else { return fail(fiber) };
            let outcome = submit_and_wait(fiber, &request);
            fiber.link.end_operation(Some(status::UNSUPPORTED));
            outcome.unwrap_or_else(|| fail(fiber))
        },
    )
    .unwrap_or(false)
}

/// `None` if the job's context needs an fd, and there is none.
///
/// # Safety
/// As for [`Request::new`].
unsafe fn begin(fiber: &Fiber, work: Work) -> Option<Arc<Request>> {
    let sleeper = fiber.sleeper().ok()?;
    let driver = if sleeper.is_none() { fiber.driver() } else { None };
    let slot = driver.map(|(driver, slot)| (driver.inbox.clone(), slot));
    // SAFETY: this function's safety contract includes the callee's.
    let request = unsafe { Request::new(work, slot, sleeper) };
    fiber.link.begin_operation(Operation::Offload(request.clone()));
    Some(request)
}

/// Whether the work was done before any cancellation. `None` if the engine has no thread.
#[inline(always)]
fn submit_and_wait(fiber: &Fiber, request: &Arc<Request>) -> Option<bool> {
    let mut is_queued = false;
    loop {
        if !is_queued {
            is_queued = submit(fiber, request)?;
        }
        if !fiber.pause() {
            return Some(false);
        }
        if request.take_news() {
            return Some(true);
        }
    }
}

/// Whether the request was queued. False if the queue is full.
fn submit(fiber: &Fiber, request: &Arc<Request>) -> Option<bool> {
    // Before the submission, since the callback may ask for the status at once.
    set_status(fiber, status::OK);
    match queue::submit(request) {
        Submission::Queued => Some(true),
        Submission::Failed => None,
        Submission::Full => {
            set_status(fiber, status::AGAIN);
            Some(false)
        }
    }
}

#[cold]
fn fail(fiber: &Fiber) -> bool {
    fiber.wait_context();
    set_status(fiber, status::ERROR);
    false
}

fn set_status(fiber: &Fiber, status: i32) {
    if let Some(wait) = fiber.wait() {
        wait.set_status(status);
    }
}
