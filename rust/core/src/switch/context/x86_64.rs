use std::arch::{asm, naked_asm};

use super::Context;

#[inline(always)]
pub(super) unsafe fn resume(context: *const Context) -> u8 {
    let step: u32;
    // SAFETY: `leave` returns here with `rsp`, `rbp` and `rbx` as they were.
    unsafe {
        asm!(
            "call {enter}",
            enter = sym enter,
            in("rdi") context,
            lateout("eax") step,
            out("r12") _, out("r13") _, out("r14") _, out("r15") _,
            clobber_abi("C"),
        );
    }
    step as u8
}

#[inline(always)]
pub(super) unsafe fn suspend(context: *const Context, step: u8) {
    // SAFETY: `enter` jumps back here with `rsp`, `rbp` and `rbx` as they were.
    unsafe {
        asm!(
            "lea rsi, [rip + 2f]",
            "jmp {leave}",
            "2:",
            leave = sym leave,
            in("rdi") context,
            in("eax") u32::from(step),
            out("r12") _, out("r13") _, out("r14") _, out("r15") _,
            clobber_abi("C"),
        );
    }
}

/// With a return address on top, saves this side at offset `$from` of the context in `rdi`, and
/// restores the side at `$to` up to its return address.
macro_rules! swap {
    ($from:literal, $to:literal) => {
        concat!(
            "push rbp\n.cfi_def_cfa_offset 16\n.cfi_offset rbp, -16\n",
            concat!("mov [rdi + ", $from, "], rsp\n"),
            "push rbx\n.cfi_def_cfa_offset 24\n.cfi_offset rbx, -24\n",
            concat!("mov rdx, [rdi + ", $to, "]\n"),
            "lea rsp, [rdx - 8]\n",
            "pop rbx\n.cfi_def_cfa_offset 16\n.cfi_restore rbx\n",
            "pop rbp\n.cfi_def_cfa_offset 8\n.cfi_restore rbp\n",
        )
    };
}

#[unsafe(naked)]
unsafe extern "C" fn enter() {
    naked_asm!(
        ".cfi_startproc",
        swap!(0, 16),
        "pop rsi",
        ".cfi_def_cfa_offset 0",
        ".cfi_register rip, rsi",
        "jmp rsi",
        ".cfi_endproc",
    )
}

/// It is jumped to, with the way back in `rsi`.
#[unsafe(naked)]
unsafe extern "C" fn leave() {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_def_cfa_offset 0",
        ".cfi_register rip, rsi",
        "push rsi",
        ".cfi_def_cfa_offset 8",
        ".cfi_offset rip, -8",
        swap!(16, 0),
        "ret",
        ".cfi_endproc",
    )
}

/// Where a new fiber begins: past the `nop`, as an unwinder looks just before a return address.
pub(super) fn start() -> usize {
    outermost as *const () as usize + 1
}

/// `rbp` is the context, `rbx` the entry, and its argument is on top of the stack.
#[unsafe(naked)]
unsafe extern "C" fn outermost() {
    naked_asm!(
        ".cfi_startproc",
        changes_stack!(),
        // The caller's frame is at [rbp] + 16.
        ".cfi_escape 0x0f, 5, 0x76, 0, 0x06, 0x23, 16",
        ".cfi_offset rbp, -16",
        ".cfi_offset rbx, -24",
        "nop",
        "mov rdi, [rsp]",
        "call rbx",
        "ud2",
        ".cfi_endproc",
    )
}
