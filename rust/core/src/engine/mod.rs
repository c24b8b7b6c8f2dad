//! The offload engine: a job hands work to a native thread, and pauses until it is done.

mod queue;
mod request;

use std::ffi::c_void;
use std::sync::Arc;

use queue::Submission;
pub use queue::{EngineLimits, configure, limits};
pub(crate) use request::Request;

use crate::wait::status;
use crate::{Fiber, current};

/// Work for the engine. It must not unwind.
pub type WorkFn = unsafe extern "C" fn(data: *mut c_void);

/// Runs `work(data)` on an engine thread while the job is paused, or inline where it cannot pause.
///
/// False if the job was cancelled, or if the engine failed and set the status to say so. Either
/// way the work has ended or will never start.
///
/// # Safety
/// `work(data)` must be sound to call once, on any thread, until this returns.
pub unsafe fn offload(work: WorkFn, data: *mut c_void) -> bool {
    if !current::can_pause() {
        // SAFETY: the caller vouches for the call.
        unsafe { work(data) };
        return true;
    }
    current::with(|fiber| {
        if fiber.cancelled.get() {
            return fiber.pause();
        }
        let Ok(sleeper) = current::sleeper(fiber) else {
            set_status(fiber, status::ERROR);
            return false;
        };
        // SAFETY: the caller vouches for the work until this returns. A job's owner withdraws or
        // outwaits `extras.request` before it cancels or drops the job.
        let request = unsafe { Request::new(work, data, sleeper.clone()) };
        fiber.with_extras(|extras| extras.request = Some(request.clone()));
        sleeper.as_ref().inspect(|sleeper| sleeper.begin_request());
        let outcome = submit_and_wait(fiber, &request);
        let status = if outcome == Outcome::Failed { status::ERROR } else { status::UNSUPPORTED };
        sleeper.inspect(|sleeper| sleeper.end_request(status));
        fiber.with_extras(|extras| extras.request = None);
        outcome == Outcome::Done
    })
    .unwrap_or(false)
}

#[derive(PartialEq)]
enum Outcome {
    Done,
    Cancelled,
    Failed,
}

fn submit_and_wait(fiber: &Fiber, request: &Arc<Request>) -> Outcome {
    loop {
        // Before the submission, since the callback may ask for the status at once.
        set_status(fiber, status::OK);
        match queue::submit(request) {
            Submission::Queued => break,
            Submission::Failed => return Outcome::Failed,
            Submission::Full => set_status(fiber, status::AGAIN),
        }
        if !fiber.pause() {
            return Outcome::Cancelled;
        }
    }
    while fiber.pause() {
        if request.is_done() {
            return Outcome::Done;
        }
    }
    Outcome::Cancelled
}

fn set_status(fiber: &Fiber, status: i32) {
    if let Some(wait) = fiber.wait() {
        wait.set_status(status);
    }
}
