//! `vfork` and `clone`. Their child sees its parent's thread-local variables, and must not pause.

use std::arch::naked_asm;
use std::ffi::c_int;

use libc::{CLONE_SETTLS, CLONE_VFORK, CLONE_VM};

use crate::sys::system::hook::Hook;
use crate::sys::system::own_code::{Child, expect_child};

pub(super) static HOOKS: &[&Hook] = &[&VFORK, &CLONE];

static VFORK: Hook = Hook::new("vfork\0", vfork as *const ());
static CLONE: Hook = Hook::new("clone\0", clone as *const ());

/// Jumps to the plain function, because the child would overwrite any frame that the hook kept.
#[unsafe(naked)]
unsafe extern "C" fn vfork() {
    extern "C" fn prepare() -> usize {
        expect_child(Child::Apart);
        VFORK.next()
    }
    #[cfg(target_arch = "x86_64")]
    naked_asm!("push rax", "call {}", "pop rcx", "jmp rax", sym prepare);
    #[cfg(target_arch = "aarch64")]
    naked_asm!(
        "stp x29, x30, [sp, #-16]!",
        "bl {}",
        "ldp x29, x30, [sp], #16",
        "mov x16, x0",
        "br x16",
        sym prepare,
    );
}

unsafe extern "C" fn clone(
    body: usize,
    stack: usize,
    flags: c_int,
    data: usize,
    parent_id: usize,
    tls: usize,
    child_id: usize,
) -> c_int {
    type Clone = unsafe extern "C" fn(usize, usize, c_int, usize, ...) -> c_int;
    if flags & CLONE_SETTLS == 0 {
        let is_concurrent = flags & (CLONE_VM | CLONE_VFORK) == CLONE_VM;
        expect_child(if is_concurrent { Child::Concurrent } else { Child::Apart });
    }
    // SAFETY: it is the library's own call. Arguments that it left out are not used.
    unsafe {
        let plain = std::mem::transmute::<usize, Clone>(CLONE.next());
        plain(body, stack, flags, data, parent_id, tls, child_id)
    }
}
