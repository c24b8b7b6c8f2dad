//! `fermata_pause_job` in three steps, which is how the header inlines it on x86-64.
//!
//! The processor predicts each `ret` from a stack of recent calls. corosensei resumes with a `call`
//! and suspends with a `ret`, so a call to a pause function in between makes that `ret` miss, and
//! then its own; the two misses cost more than the rest of a round trip. So the body calls
//! [`pause_begin`] and [`pause_end`] as usual, and between them *jumps* to [`pause_switch`].

use std::ffi::c_int;

use crate::{Fiber, current};

/// The job, if it may now jump to [`pause_switch`]. After null, the body calls `pause_job`.
pub extern "C" fn pause_begin() -> *const Fiber {
    let job =
        current::with(|fiber| (fiber.may_jump && fiber.begin_pause()).then_some(&raw const *fiber));
    job.flatten().unwrap_or(std::ptr::null())
}

/// Gives the pause's result, once the jump has come back.
pub extern "C" fn pause_end(job: &Fiber) -> c_int {
    job.end_pause().into()
}

/// Whether the processor has only the registers that the header's jump knows of. A compiler that
/// keeps a value in one of APX's must see a call.
pub(crate) fn can_jump() -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{__cpuid, __cpuid_count};
        static HAS_APX: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
            // SAFETY: every x86-64 processor has `cpuid`.
            #[allow(unused_unsafe)]
            unsafe {
                __cpuid(0).eax >= 7 && __cpuid_count(7, 1).edx & (1 << 21) != 0
            }
        });
        !*HAS_APX
    }
    #[cfg(not(target_arch = "x86_64"))]
    false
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
    unreachable!("`pause_begin` allows no jump")
}
