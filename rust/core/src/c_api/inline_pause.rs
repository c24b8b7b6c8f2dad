//! `fermata_pause_job` as the header inlines it on x86-64.
//!
//! The processor predicts each `ret` from a stack of recent calls. corosensei resumes with a `call`
//! and suspends with a `ret`, so a call to a pause function in between makes that `ret` miss, and
//! then its own; the two misses cost more than the rest of a round trip. So the body *jumps* to the
//! pause, and the pause jumps back.

/// Where a body may jump to pause, with the address to come back to in `rdi`. The result arrives
/// in `eax`; `rsp`, `rbp`, `rbx` and the red zone are kept, and no other register.
///
/// Null where a body must call `pause_job` instead.
pub fn pause_jump() -> *const () {
    #[cfg(target_arch = "x86_64")]
    if !x86_64::has_apx() {
        return x86_64::entry as _;
    }
    std::ptr::null()
}

#[cfg(target_arch = "x86_64")]
mod x86_64 {
    use std::arch::x86_64::{__cpuid, __cpuid_count};
    use std::arch::{asm, naked_asm};

    /// The header's jump does not tell a compiler that it overwrites APX's extra registers.
    pub(super) fn has_apx() -> bool {
        // SAFETY: every x86-64 processor has `cpuid`.
        #[allow(unused_unsafe)]
        unsafe {
            __cpuid(0).eax >= 7 && __cpuid_count(7, 1).edx & (1 << 21) != 0
        }
    }

    #[unsafe(naked)]
    pub(super) unsafe extern "C" fn entry() {
        naked_asm!(
            "lea rsp, [rsp - 128]",
            "push rbp",
            "push rbx",
            "mov rsi, rsp",
            "and rsp, -16",
            // A null return address ends a debugger's backtrace cleanly.
            "push 0",
            "jmp {pause}",
            pause = sym pause,
        )
    }

    unsafe extern "C" fn pause(back: usize, saved: *const usize) -> ! {
        let result = u32::from(crate::current::pause());
        // SAFETY: `saved` is what `entry` pushed, and this frame holds nothing to drop.
        unsafe {
            asm!(
                "mov rbx, [rsi]",
                "mov rbp, [rsi + 8]",
                "lea rsp, [rsi + 144]",
                "jmp rdi",
                in("eax") result,
                in("rdi") back,
                in("rsi") saved,
                options(noreturn),
            )
        }
    }
}
