//! x86-64 Windows. The system grows a stack, and looks for an exception's handlers, only within the
//! bounds that the thread's environment block gives, so a switch exchanges those too.

use std::arch::{asm, naked_asm};
use std::mem::offset_of;

use super::Context;
use crate::sys::fatal;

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
            clobber_abi("sysv64"),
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
            clobber_abi("sysv64"),
        );
    }
}

/// Exchanges a word of the environment block with one of the context's `idle_bounds`.
macro_rules! exchange {
    ($field:literal, $index:literal) => {
        concat!(
            concat!("mov rcx, gs:[", $field, "]\n"),
            concat!("mov rdx, [rdi + {bounds} + 8 * ", $index, "]\n"),
            concat!("mov [rdi + {bounds} + 8 * ", $index, "], rcx\n"),
            concat!("mov gs:[", $field, "], rdx\n"),
        )
    };
}

/// With a return address on top, saves this side at offset `$from` of the context in `rdi`, and
/// restores the side at `$to` up to its return address. No stack grows while its bounds are away.
macro_rules! swap {
    ($from:literal, $to:literal) => {
        concat!(
            "push rbp\n.seh_pushreg rbp\n",
            concat!("mov [rdi + ", $from, "], rsp\n"),
            "push rbx\n.seh_pushreg rbx\n.seh_endprologue\n",
            exchange!("0x8", 0),
            exchange!("0x10", 1),
            exchange!("0x1478", 2),
            exchange!("0x1748", 3),
            exchange!("0x0", 4),
            concat!("mov rdx, [rdi + ", $to, "]\n"),
            "lea rsp, [rdx - 8]\n",
            "pop rbx\npop rbp\n",
        )
    };
}

#[unsafe(naked)]
unsafe extern "C" fn enter() {
    naked_asm!(
        ".seh_proc {this}",
        swap!(0, 16),
        "pop rsi",
        "jmp rsi",
        ".seh_endproc",
        this = sym enter,
        bounds = const offset_of!(Context, idle_bounds),
    )
}

/// It is jumped to, with the way back in `rsi`.
#[unsafe(naked)]
unsafe extern "C" fn leave() {
    naked_asm!(
        ".seh_proc {this}",
        "push rsi",
        swap!(16, 0),
        "ret",
        ".seh_endproc",
        this = sym leave,
        bounds = const offset_of!(Context, idle_bounds),
    )
}

/// Where a new fiber begins.
pub(super) fn start() -> usize {
    outermost as *const () as usize
}

/// `rbx` is the entry, and its argument is on top of the stack. A null return address ends every
/// backtrace, which could not leave the stack's bounds anyway.
#[unsafe(naked)]
unsafe extern "C" fn outermost() {
    naked_asm!(
        "mov rcx, [rsp]",
        "mov rdx, rbx",
        "sub rsp, 32",
        "push 0",
        "jmp {frame}",
        frame = sym fatal::watching_frame,
    )
}
