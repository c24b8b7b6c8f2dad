//! What a body can do to its own job.

use std::ffi::{CStr, c_void};
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread::panicking;

use crate::sys::api;
use crate::{EngineStatus, WaitContext};

/// Why a job cannot go on. Pass it up with `?`, so that the body's values are dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    /// The job was cancelled, or is unwinding from a panic.
    Cancelled,
    /// The offload engine could not get a thread or an fd.
    EngineFailed,
}

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cancelled => "the job was cancelled",
            Self::EngineFailed => "the offload engine could not get a thread or an fd",
        })
    }
}

impl std::error::Error for Stopped {}

/// Returns to whoever resumed the job, and comes back when it is resumed again.
///
/// A resume may come early, so pause in a loop that checks what you wait for.
///
/// A job that is unwinding from a panic is refused, as a cancelled one is: Rust counts panics by
/// thread, so every other job would seem to be panicking meanwhile.
#[inline(always)]
pub fn pause() -> Result<(), Stopped> {
    // SAFETY: a refusal pins the stack.
    if panicking() || unsafe { pause_job() } == 0 {
        Err(pinned(Stopped::Cancelled))
    } else {
        Ok(())
    }
}

/// Every error of a call that pauses goes through here. A body that ignores its cancellation is
/// abandoned, perhaps with a scoped thread still borrowing from its stack.
#[cold]
pub(crate) fn pinned<E>(error: E) -> E {
    (api().pin_stack)();
    error
}

/// As `fermata.h` inlines it, and for the same reason.
///
/// # Safety
/// As for the table's entry.
#[inline(always)]
unsafe fn pause_job() -> i32 {
    let api = api();
    #[cfg(target_arch = "x86_64")]
    if api.pause_jump != 0 {
        let result: usize;
        // SAFETY: this is the table's protocol: a jump with the way back in `rdi`, after which only
        // `rsp`, `rbp` and `rbx` are as they were.
        unsafe {
            std::arch::asm!(
                "lea rdi, [rip + 2f]",
                "jmp rax",
                "2:",
                inout("rax") api.pause_jump => result,
                out("r12") _, out("r13") _, out("r14") _, out("r15") _,
                clobber_abi("C"),
            );
        }
        return result as i32;
    }
    // SAFETY: this function's safety contract includes the callee's.
    unsafe { (api.pause_job)() }
}

/// Whether a job is running with pausing not blocked, and is not unwinding from a panic.
#[inline]
pub fn can_pause() -> bool {
    !panicking() && (api().can_pause)() != 0
}

/// Makes [`pause`] return at once, and [`offload`] work inline, until the guard is dropped.
pub fn block_pause() -> PauseBlock {
    (api().block_pause)();
    PauseBlock { job: (api().get_current_job)().addr(), not_send: PhantomData }
}

/// Keeps a panic in its job across a call of the table that may pause; see [`pause`].
#[inline]
pub(crate) fn block_pause_if_panicking() -> Option<PauseBlock> {
    panicking().then(block_pause)
}

/// See [`block_pause`]. It stays on its job's thread:
///
/// ```compile_fail,E0277
/// fn send<T: Send>() {}
/// send::<fermata_extension::PauseBlock>();
/// ```
#[must_use = "pausing is unblocked when this is dropped"]
pub struct PauseBlock {
    /// The address of the job, which is only compared.
    job: usize,
    not_send: PhantomData<*const ()>,
}

impl Drop for PauseBlock {
    fn drop(&mut self) {
        // A thread-local can carry the guard to another job, which it must not unblock.
        if self.job == (api().get_current_job)().addr() {
            // SAFETY: this value stands for one of the job's blocks.
            unsafe { (api().unblock_pause)() };
        }
    }
}

/// Copies bytes to `job.output`, replacing any set before. False outside a job or without memory.
pub fn set_output(bytes: &[u8]) -> bool {
    // SAFETY: the pointer and length are a slice's.
    unsafe { (api().set_output)(bytes.as_ptr().cast(), bytes.len()) != 0 }
}

/// Names the job in the line that is printed if it crashes, in place of its body's symbol.
#[inline]
pub fn set_job_name(name: &'static CStr) {
    // SAFETY: the name outlives the job.
    unsafe { (api().set_job_name)(name.as_ptr()) };
}

/// Ends the job at once, as if its body had returned `result`, even if pausing is blocked.
///
/// # Safety
/// The job's frames are dropped as by `longjmp`, and the next job reuses their stack. None of them
/// may hold a value whose destructor must run, or that anything else still points to.
///
/// # Panics
/// Outside a job.
pub unsafe fn exit_job(result: i32) -> ! {
    // SAFETY: this function's safety contract includes the callee's.
    unsafe { (api().exit_job)(result) };
    panic!("exit_job() was called outside a job")
}

/// Runs `work` on an engine thread, and pauses until it is done. It may borrow from the job,
/// which keeps its stack for as long as the work runs. A panic in it continues here.
///
/// Where the job [cannot pause](can_pause), the work runs inline.
pub fn offload<T: Send, F: FnOnce() -> T + Send>(work: F) -> Result<T, Stopped> {
    type Exchange<F, T> = (Option<F>, Option<std::thread::Result<T>>);

    unsafe extern "C" fn run<T, F: FnOnce() -> T>(exchange: *mut c_void) {
        // SAFETY: it is the exchange below, which the job does not touch until the work has ended.
        let (work, outcome) = unsafe { &mut *exchange.cast::<Exchange<F, T>>() };
        *outcome = work.take().map(|work| catch_unwind(AssertUnwindSafe(work)));
    }

    let _block = block_pause_if_panicking();
    let mut exchange: Exchange<F, T> = (Some(work), None);
    // SAFETY: the call returns only when the work has ended or will never start, and all that
    // crosses threads is `Send`. A failure pins the stack.
    let done = unsafe { (api().offload)(run::<T, F>, (&raw mut exchange).cast()) } != 0;
    match exchange.1 {
        Some(outcome) if done => Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
        _ if WaitContext::with(WaitContext::status) == Some(EngineStatus::Error) => {
            Err(pinned(Stopped::EngineFailed))
        }
        _ => Err(pinned(Stopped::Cancelled)),
    }
}
