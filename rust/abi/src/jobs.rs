//! Starting, resuming and cancelling native jobs.

use fermata_core::{Error, EventKind, Job, Launch, Step, Wait};

use crate::failure::{Failure, Result};
use crate::host::{self, Host};
use crate::{buffer, host_calls, last_resumed};

/// The results of the calls below, as `FiberCode` in `ffi/symbols.ts`.
mod code {
    pub(super) const NO_JOBS: i32 = 1;
    /// From a start, the value is the job's handle.
    pub(super) const PAUSED: i32 = 2;
    /// The value is the body's result.
    pub(super) const FINISHED: i32 = 3;
    /// As `FINISHED`, and the reply is the job's output.
    pub(super) const FINISHED_WITH_OUTPUT: i32 = 4;
    /// The value is the size of the stack that the host must give first.
    pub(super) const NEEDS_STACK: i32 = 5;
    pub(super) const ABANDONED: i32 = 6;
    /// Added to the code of an ended job if the host has events to collect.
    pub(super) const HAS_EVENTS: i32 = 8;
}

/// The flags of a start, as `StartFlag` in `ffi/symbols.ts`.
const SHARES_PLACE: u32 = 1;
const BLOCKED: u32 = 2;

pub(crate) struct PausedJob {
    job: Job,
    /// Whether the body uses memory that dies with its isolate.
    borrows_heap: bool,
}

impl PausedJob {
    /// Ends a job whose thread is ending, letting it clean up if its memory is still there.
    pub(crate) fn shut_down(self, resumable: bool) {
        self.job.outwait_work();
        if resumable && !self.borrows_heap {
            self.job.cancel(|| {});
        }
    }
}

/// The hot path, which cannot panic or fail, and so skips the guard until the job has ended.
#[unsafe(no_mangle)]
pub extern "C" fn fermata_job_resume(host: u32, handle: u32) -> i32 {
    #[cold]
    #[inline(never)]
    extern "C" fn ended(host: u32, handle: u32) -> i32 {
        host::call(host, |host| host.end(host.remove(handle)?))
    }

    let job = last_resumed::get(host, handle).or_else(|| {
        // SAFETY: the table changes only in calls from JavaScript, which never runs on a fiber.
        // A job leaves it through `Host::remove` or at shutdown, and both forget it.
        unsafe {
            let job = &(*host::find(host)?.jobs.as_ptr()).get(handle)?.job;
            last_resumed::remember(host, handle, job);
            Some(Job::borrow_raw(job.as_raw()))
        }
    });
    match job {
        Some(job) if job.resume() == Step::Paused => code::PAUSED,
        _ => ended(host, handle),
    }
}

host_calls! {
    /// Keeps arguments that are too large for the mailbox, for the next start.
    fn fermata_job_stage_args(host, args: *const u8, len: u32) {
        let mut copy = Vec::new();
        copy.try_reserve_exact(len as usize).map_err(|_| Error::OutOfMemory(len as usize))?;
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        copy.extend_from_slice(unsafe { buffer(args, len) });
        host.mailbox.stage_args(copy);
        Ok(0)
    }

    /// A context or a stack size of 0 means none. Only a job that pauses gets a handle.
    fn fermata_job_start(host, body: u32, context: u32, args_len: u32, stack_size: u32, flags: u32) {
        if host.jobs.borrow().is_full() {
            return Ok(code::NO_JOBS);
        }
        let function = host.libraries.borrow().function(body)?;
        let wait = Wait::Hosted((context != 0).then(|| host.context(context)).transpose()?);
        let started = host.mailbox.with_args(args_len as usize, #[inline(always)] |args| {
            let launch = Launch {
                body: function.as_body(),
                args,
                wait,
                stack_size: (stack_size != 0).then_some(stack_size as usize),
                counted: flags & SHARES_PLACE == 0,
                blocked: flags & BLOCKED != 0,
            };
            // SAFETY: whoever loads a native function as a body vouches for it.
            unsafe { Job::new(host.pool.clone(), launch) }
        });
        let job = match started {
            Ok(job) => job,
            Err(error) => return host.refused(error),
        };
        match job.resume() {
            Step::Paused => {
                let paused = PausedJob { job, borrows_heap: function.borrows_heap };
                host.mailbox.set_value(host.jobs.borrow_mut().insert(paused) as i32);
                Ok(code::PAUSED)
            }
            _ => host.end(job),
        }
    }

    /// `PAUSED` means that the engine is busy with the job: cancel it again at `WorkEnded`.
    fn fermata_job_cancel(host, handle: u32) {
        let inbox = host.inbox.clone();
        let work_ended = move || inbox.post(EventKind::WorkEnded, handle);
        let step = host.jobs.borrow().get(handle).map(|paused| paused.job.cancel(work_ended));
        match step {
            Some(Step::Paused) => Ok(code::PAUSED),
            _ => host.end(host.remove(handle)?),
        }
    }

    /// Ends a job without running it again, because its stack is gone.
    fn fermata_job_abandon(host, handle: u32) {
        host.remove(handle)?.discard();
        Ok(code::ABANDONED)
    }

    /// Returns a handle to the context of a job that was started without one.
    fn fermata_job_adopt_context(host, handle: u32) {
        let context = host.jobs.borrow().get(handle).and_then(|it| it.job.adopt_wait_context());
        Ok(host.add_context(context.ok_or_else(|| Failure::stale("job", handle))?))
    }
}

impl Host {
    #[cold]
    fn refused(&self, error: Error) -> Result {
        match error {
            Error::NoJobs => Ok(code::NO_JOBS),
            Error::NeedsStack(size) => {
                self.mailbox.set_value(size as i32);
                Ok(code::NEEDS_STACK)
            }
            error => Err(error.into()),
        }
    }

    fn remove(&self, handle: u32) -> Result<Job> {
        last_resumed::forget();
        let paused = self.jobs.borrow_mut().remove(handle);
        Ok(paused.ok_or_else(|| Failure::stale("job", handle))?.job)
    }

    #[inline(always)]
    fn end(&self, job: Job) -> Result {
        let (step, result) = (job.step(), job.result());
        let output = job.has_output().then(|| Box::new(job.take_output()));
        // First, because a cleanup routine may call back into JavaScript and use the mailbox.
        drop(job);
        self.mailbox.set_value(result);
        let code = match output.map(|output| *output) {
            _ if step == Step::Abandoned => code::ABANDONED,
            None | Some(Ok(None)) => code::FINISHED,
            Some(Ok(Some(output))) => {
                self.mailbox.reply(output);
                code::FINISHED_WITH_OUTPUT
            }
            Some(Err(message)) => return Err(Failure::new("BODY_FAILED", message)),
        };
        Ok(if self.inbox.has_events() { code + code::HAS_EVENTS } else { code })
    }
}
