//! Starting and ending native jobs.

use fermata_core::driver::{Ending, Progress, Start, Wait};
use fermata_core::{Error, Launch};

use crate::buffer::buffer;
use crate::failure::{Failure, Result};
use crate::host::{Host, host_calls};

/// The results of a start or a resume, as `FiberCode` in `ffi/symbols.ts`.
pub(crate) mod code {
    pub(crate) const NO_JOBS: i32 = 1;
    /// From a start, the value is the job's slot.
    pub(crate) const PAUSED: i32 = 2;
    /// The value is the body's result.
    pub(crate) const FINISHED: i32 = 3;
    /// As `FINISHED`, and the reply is the job's output.
    pub(crate) const FINISHED_WITH_OUTPUT: i32 = 4;
    /// The value is the size of the stack that the host must give first.
    pub(crate) const NEEDS_STACK: i32 = 5;
    /// The value is the job's slot, for `job_finish`.
    pub(crate) const ENDED: i32 = 6;
}

/// The flags of a start, as `StartFlag` in `ffi/symbols.ts`.
const SHARES_PLACE: u32 = 1;
const BLOCKED: u32 = 2;
const DRIVEN: u32 = 4;
const TO_THE_END: u32 = 8;

host_calls! {
    /// Keeps arguments that are too large for the mailbox, for the next start.
    fn job_stage_args(host, args: *const u8, len: u32) {
        let mut copy = Vec::new();
        copy.try_reserve_exact(len as usize).map_err(|_| Error::OutOfMemory(len as usize))?;
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        copy.extend_from_slice(unsafe { buffer(args, len) });
        host.mailbox.stage_args(copy);
        Ok(0)
    }

    /// A context or a stack size of 0 means none. It calls a native allocator, if there is one.
    fn job_start(host, body: u32, context: u32, args_len: u32, stack_size: u32, flags: u32) {
        let function = host.libraries.borrow().function(body)?;
        let start = Start {
            context,
            is_driven: flags & (DRIVEN | TO_THE_END) != 0,
            wait: (flags & TO_THE_END != 0).then_some(Wait::Finish),
            borrows_heap: function.borrows_heap,
        };
        let job = host.mailbox.with_args(args_len as usize, #[inline(always)] |args| {
            let launch = Launch {
                body: function.as_body(),
                args,
                wait: None,
                stack_size: (stack_size != 0).then_some(stack_size as usize),
                counted: flags & SHARES_PLACE == 0,
                blocked: flags & BLOCKED != 0,
            };
            // SAFETY: whoever loads a native function as a body vouches for it, and a host stays
            // in its box.
            unsafe { host.driver.start(launch, start) }
        });
        job.map_or_else(|error| host.refused(error), |progress| host.progressed(progress))
    }

    /// Completes a job that has `ENDED`, and returns another code. A turn must follow.
    fn job_finish(host, slot: u32) {
        host.finished(host.driver.finish(slot).ok_or_else(|| Failure::stale("job", slot))?)
    }

    /// Returns the context of a job that was started without one, for the host to close.
    fn job_adopt_context(host, slot: u32) {
        let context = host.driver.adopt_context(slot).ok_or_else(|| Failure::stale("job", slot))?;
        Ok(context.map_err(|error| Failure::new("OUT_OF_RESOURCES", error))? as i32)
    }

    /// Copies out the last reply.
    fn reply_take(host, out: *mut u8, len: u32) {
        let reply = host.mailbox.take_reply();
        let len = reply.len().min(len as usize);
        if len > 0 {
            // SAFETY: by the crate's contract the buffer has at least `len` bytes.
            unsafe { out.copy_from_nonoverlapping(reply.as_ptr(), len) };
        }
        Ok(0)
    }
}

impl Host {
    #[cold]
    fn refused(&self, error: Error) -> Result {
        match error {
            Error::NoJobs => Ok(code::NO_JOBS),
            Error::NeedsStack(size) => Ok(self.answer(code::NEEDS_STACK, size as i32)),
            error => Err(error.into()),
        }
    }

    #[inline(always)]
    pub(crate) fn progressed(&self, progress: Progress) -> Result {
        match progress {
            Progress::Paused(slot) => Ok(self.answer(code::PAUSED, slot as i32)),
            Progress::Ended(slot) => Ok(self.answer(code::ENDED, slot as i32)),
            Progress::Finished(ending) => self.finished(ending),
        }
    }

    #[inline(always)]
    fn finished(&self, Ending { result, more }: Ending) -> Result {
        match more.map(|more| *more) {
            None | Some(Ok(None)) => Ok(self.answer(code::FINISHED, result)),
            Some(Ok(Some(output))) => {
                self.mailbox.reply(output);
                Ok(self.answer(code::FINISHED_WITH_OUTPUT, result))
            }
            Some(Err(message)) => Err(Failure::new("BODY_FAILED", message)),
        }
    }

    #[inline(always)]
    fn answer(&self, code: i32, value: i32) -> i32 {
        self.mailbox.set_value(value);
        code
    }
}
