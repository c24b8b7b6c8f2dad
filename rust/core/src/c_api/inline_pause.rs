//! `fermata_pause_job` as the header inlines it on x86-64.
//!
//! The processor predicts each `ret` from a stack of recent calls. A resume is a `call`
//! and a suspend its `ret`, so a call to a pause function in between makes that `ret` miss, and
//! then its own; the two misses cost more than the rest of a round trip. So the body *jumps* to the
//! pause, and the pause jumps back.

/// Where a body may jump to pause, with the address to come back to in `rdi`. The result arrives
/// in `eax`; `rsp`, `rbp`, `rbx` and the red zone are kept, and no other register.
///
/// Null where a body must call `pause_job` instead.
pub fn pause_jump() -> *const () {
    #[cfg(all(unix, target_arch = "x86_64"))]
    if !x86_64::has_apx() {
        return x86_64::entry as _;
    }
    std::ptr::null()
}

#[cfg(all(unix, target_arch = "x86_64"))]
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
            ".cfi_startproc",
            ".cfi_def_cfa_offset 0",
            ".cfi_register rip, rdi",
            "lea rsp, [rsp - 128]",
            ".cfi_def_cfa_offset 128",
            "push rdi",
            ".cfi_def_cfa_offset 136",
            ".cfi_offset rip, -136",
            "push rbp",
            ".cfi_def_cfa_offset 144",
            ".cfi_offset rbp, -144",
            "mov rbp, rsp",
            ".cfi_def_cfa_register rbp",
            "push rbx",
            ".cfi_offset rbx, -152",
            "mov rdi, rbp",
            "and rsp, -16",
            // A return address that only unwinders use.
            "lea rax, [rip + 2f]",
            "push rax",
            "jmp {pause}",
            "2: ud2",
            ".cfi_endproc",
            pause = sym pause,
        )
    }

    unsafe extern "C" fn pause(frame: *const usize) -> ! {
        let result = u32::from(crate::current::pause());
        // SAFETY: `frame` is what `entry` pushed, and this frame holds nothing to drop.
        unsafe {
            asm!("jmp {exit}", exit = sym exit, in("eax") result, in("rsi") frame, options(noreturn))
        }
    }

    /// Undoes `entry`, whose frame is in `rsi`.
    #[unsafe(naked)]
    unsafe extern "C" fn exit() {
        naked_asm!(
            ".cfi_startproc",
            ".cfi_def_cfa rsi, 144",
            ".cfi_offset rip, -136",
            ".cfi_offset rbp, -144",
            ".cfi_offset rbx, -152",
            "mov rbx, [rsi - 8]",
            "mov rbp, [rsi]",
            "mov rdi, [rsi + 8]",
            ".cfi_restore rbx",
            ".cfi_restore rbp",
            ".cfi_register rip, rdi",
            "lea rsp, [rsi + 144]",
            "jmp rdi",
            ".cfi_endproc",
        )
    }
}
