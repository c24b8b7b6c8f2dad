//! The two words of thread-local state that every switch reads.
//!
//! In a shared library `thread_local!` calls `__tls_get_addr`, which in glibc before 2.39 can cost
//! as much as the switch itself. A TLS descriptor does not, and only assembly can ask for one.

use std::cell::Cell;

/// Zero on a new thread.
#[repr(C)]
pub(crate) struct Local {
    pub(crate) running: Cell<*const crate::Fiber>,
    pub(crate) embedder: Cell<*const ()>,
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
impl Local {
    #[inline(always)]
    pub(crate) fn get() -> &'static Self {
        let local: *const Self;
        // SAFETY: this is the ELF sequence for a TLS descriptor. The variable below is a zeroed
        // `Local` that lives as long as the thread, which the `!Sync` reference cannot leave.
        unsafe {
            std::arch::asm!(
                "lea rax, [rip + fermata_local@tlsdesc]",
                "call qword ptr [rax + fermata_local@tlscall]",
                "add rax, qword ptr fs:0",
                out("rax") local,
                // Some versions of glibc forget to preserve vector registers here.
                clobber_abi("C"),
            );
            &*local
        }
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
std::arch::global_asm!(
    ".pushsection .tbss,\"awT\",@nobits",
    ".globl fermata_local",
    ".hidden fermata_local",
    ".balign 16",
    "fermata_local: .zero {size}",
    ".popsection",
    size = const size_of::<Local>(),
);

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
impl Local {
    #[inline(always)]
    pub(crate) fn get() -> &'static Self {
        use std::ptr;
        thread_local! {
            static LOCAL: Local =
                const { Local { running: Cell::new(ptr::null()), embedder: Cell::new(ptr::null()) } };
        }
        // SAFETY: it has no destructor, and the `!Sync` reference cannot leave its thread.
        LOCAL.with(|local| unsafe { &*ptr::from_ref(local) })
    }
}
