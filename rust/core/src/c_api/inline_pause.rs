//! `fermata_pause_job` in three steps, which is how the header inlines it on x86-64.
//!
//! The processor predicts each `ret` from a stack of recent calls. corosensei resumes with a `call`
//! and suspends with a `ret`, so a call to a pause function in between makes that `ret` miss, and
//! then its own; the two misses cost more than the rest of a round trip. So the body calls
//! [`pause_begin`] and [`pause_end`] as usual, and between them *jumps* to [`pause_switch`].

use std::ffi::c_int;

use crate::{Fiber, current};

/// The job, if it must now jump to [`pause_switch`]; otherwise null.
pub extern "C" fn pause_begin() -> *const Fiber {
    let job = current::with(|fiber| fiber.begin_pause().then_some(fiber as *const Fiber));
    job.flatten().unwrap_or(std::ptr::null())
}

/// Takes what [`pause_begin`] returned, and gives the pause's result.
pub unsafe extern "C" fn pause_end(job: *const Fiber) -> c_int {
    // SAFETY: by the module's contract it is null or the running job.
    match unsafe { job.as_ref() } {
        Some(fiber) => fiber.end_pause().into(),
        None => current::with(Fiber::skip_pause).unwrap_or(true).into(),
    }
}

/// Not a function: jump here with the job in `rdi` and the address to jump back to in `rsi`.
/// It keeps `rsp`, `rbp`, `rbx`, `rdi` and the red zone, and no other register.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
pub unsafe extern "C" fn pause_switch() {
    unsafe extern "C" fn switch(job: &Fiber, back: usize, frame: *const usize) -> ! {
        job.switch_out(crate::Step::Paused);
        // SAFETY: `frame` is what was pushed below, and this frame holds nothing to drop.
        unsafe {
            std::arch::asm!(
                "mov rbx, [rdx]",
                "mov rbp, [rdx + 8]",
                "lea rsp, [rdx + 144]",
                "jmp rsi",
                in("rdi") job,
                in("rdx") frame,
                in("rsi") back,
                options(noreturn),
            )
        }
    }

    std::arch::naked_asm!(
        "lea rsp, [rsp - 128]",
        "push rbp",
        "push rbx",
        "mov rdx, rsp",
        "and rsp, -16",
        // A null return address ends a debugger's backtrace cleanly.
        "push 0",
        "jmp {switch}",
        switch = sym switch,
    )
}

/// Other processors call `pause_job`.
#[cfg(not(target_arch = "x86_64"))]
pub unsafe extern "C" fn pause_switch() {
    unreachable!("the header jumps here only on x86-64")
}
