use std::arch::{asm, naked_asm};

use super::Context;

#[inline(always)]
pub(super) unsafe fn resume(context: *const Context) -> u8 {
    let step: usize;
    // SAFETY: `leave` returns here with `sp`, `x29` and `x19` as they were.
    unsafe {
        asm!(
            "bl {enter}",
            enter = sym enter,
            in("x0") context,
            lateout("x1") step,
            out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
            out("x25") _, out("x26") _, out("x27") _, out("x28") _,
            clobber_abi("C"),
        );
    }
    step as u8
}

#[inline(always)]
pub(super) unsafe fn suspend(context: *const Context, step: u8) {
    // SAFETY: `enter` jumps back here with `sp`, `x29` and `x19` as they were.
    unsafe {
        asm!(
            "adr x30, 2f",
            "b {leave}",
            // `bti j`, which older processors take for a `nop`.
            "2: hint #36",
            leave = sym leave,
            in("x0") context,
            in("x1") usize::from(step),
            out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
            out("x25") _, out("x26") _, out("x27") _, out("x28") _,
            clobber_abi("C"),
        );
    }
}

/// Saves this side at offset `$from` of the context in `x0`, and restores the side at `$to`.
macro_rules! swap {
    ($from:literal, $to:literal) => {
        concat!(
            "sub sp, sp, #32\n.cfi_def_cfa_offset 32\n",
            "stp x29, x30, [sp, #16]\n",
            "str x19, [sp, #8]\n",
            ".cfi_offset x30, -8\n.cfi_offset x29, -16\n.cfi_offset x19, -24\n",
            "add x2, sp, #16\n",
            concat!("str x2, [x0, #", $from, "]\n"),
            concat!("ldr x2, [x0, #", $to, "]\n"),
            "sub sp, x2, #16\n",
            "ldr x19, [sp, #8]\n",
            "ldp x29, x30, [sp, #16]\n",
            ".cfi_restore x30\n.cfi_restore x29\n.cfi_restore x19\n",
            "add sp, sp, #32\n.cfi_def_cfa_offset 0\n",
        )
    };
}

#[unsafe(naked)]
unsafe extern "C" fn enter() {
    naked_asm!(".cfi_startproc", swap!(0, 16), "br x30", ".cfi_endproc")
}

/// It is jumped to, with the way back in `x30`.
#[unsafe(naked)]
unsafe extern "C" fn leave() {
    naked_asm!(".cfi_startproc", swap!(16, 0), "ret", ".cfi_endproc")
}

/// Where a new fiber begins: past the `nop`, as an unwinder looks just before a return address.
pub(super) fn start() -> usize {
    outermost as *const () as usize + 4
}

/// `x29` is the context, `x19` the entry, and its argument is on top of the stack.
#[unsafe(naked)]
unsafe extern "C" fn outermost() {
    naked_asm!(
        ".cfi_startproc",
        changes_stack!(),
        // The caller's frame is at [x29] + 16.
        ".cfi_escape 0x0f, 5, 0x8d, 0, 0x06, 0x23, 16",
        ".cfi_offset x30, -8",
        ".cfi_offset x29, -16",
        ".cfi_offset x19, -24",
        "nop",
        "hint #36",
        "ldr x0, [sp]",
        "blr x19",
        "brk #1",
        ".cfi_endproc",
    )
}
