//! The few words of thread-local state that every switch reads.
//!
//! In a shared library `thread_local!` calls `__tls_get_addr`, which in glibc before 2.39 can cost
//! as much as the switch itself. A TLS descriptor usually gives a fixed offset instead, and only
//! assembly can ask for one.

use std::cell::Cell;

/// Zero on a new thread.
#[repr(C)]
pub(crate) struct Local {
    pub(crate) running: Cell<*const crate::Fiber>,
    /// From `Rc::into_raw`.
    pub(crate) pool: Cell<*const crate::Pool>,
    pub(crate) embedder: [Cell<usize>; 3],
    /// On a thread for offloaded work: whose it runs, and about where its stack begins.
    pub(crate) working_for: Cell<crate::JobName>,
    pub(crate) stack_base: Cell<usize>,
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod by_descriptor {
    use std::arch::{asm, global_asm};
    use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

    use super::Local;

    impl Local {
        #[inline(always)]
        pub(crate) fn get() -> &'static Self {
            let local: *const Self;
            // SAFETY: the sum is the address of the variable below, a zeroed `Local` that lives as long
            // as the thread, which the `!Sync` reference cannot leave.
            unsafe {
                let mut offset = FIXED_OFFSET.load(Relaxed);
                if offset == 0 {
                    offset = Self::resolve();
                }
                asm!("add {0}, qword ptr fs:0", inout(reg) offset => local, options(nostack, pure, nomem));
                &*local
            }
        }

        /// The variable's offset from this thread's pointer.
        #[cold]
        fn resolve() -> isize {
            let (descriptor, offset): (isize, isize);
            // SAFETY: this is the ELF sequence for a TLS descriptor, which is two words long. A linker
            // that builds a program puts the offset in place of its address, and offsets are negative.
            unsafe {
                asm!(
                    "lea rax, [rip + fermata_local@tlsdesc]",
                    "mov r12, rax",
                    "call qword ptr [rax + fermata_local@tlscall]",
                    out("rax") offset,
                    out("r12") descriptor,
                    // Some versions of glibc forget to preserve vector registers here.
                    clobber_abi("C"),
                );
                // A descriptor holds the offset itself only if it is the same for every thread.
                if descriptor < 0 || *(descriptor as *const isize).add(1) == offset {
                    FIXED_OFFSET.store(offset, Relaxed);
                }
            }
            offset
        }
    }

    /// 0 until it is known, and for good if the loader had no fixed place left for this library.
    static FIXED_OFFSET: AtomicIsize = AtomicIsize::new(0);

    global_asm!(
        ".pushsection .tbss,\"awT\",@nobits",
        ".globl fermata_local",
        ".hidden fermata_local",
        ".balign 16",
        "fermata_local: .zero {size}",
        ".popsection",
        size = const size_of::<Local>(),
    );
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
impl Local {
    #[inline(always)]
    pub(crate) fn get() -> &'static Self {
        use std::ptr;
        thread_local! {
            // SAFETY: every field is a null pointer or an integer.
            static LOCAL: Local = const { unsafe { std::mem::zeroed() } };
        }
        // SAFETY: it has no destructor, and the `!Sync` reference cannot leave its thread.
        LOCAL.with(|local| unsafe { &*ptr::from_ref(local) })
    }
}
