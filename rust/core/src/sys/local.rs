//! A thread's state, a few words of which every switch reads.
//!
//! In a shared library `thread_local!` calls `__tls_get_addr`, which in glibc before 2.39 can cost
//! as much as the switch itself. A TLS descriptor usually gives a fixed offset instead, and only
//! assembly can ask for one.

use std::cell::Cell;
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use super::thread::{Key, ThreadEnd};
use crate::header::Header;

/// Zero on a new thread.
#[repr(C)]
pub(crate) struct Local {
    pub(crate) running: Cell<*const Header>,
    /// The time as [`heartbeat`](crate::heartbeat) caches it, or 0.
    pub(crate) clock: AtomicU64,
    /// The pool module's word for the thread's pool.
    pub(crate) pool: Cell<*const ()>,
    pub(crate) embedder: [Cell<usize>; 3],
    /// On a thread for offloaded work: the job that it works for, about where its stack begins, and
    /// its size.
    pub(crate) working_for: Cell<crate::JobName>,
    pub(crate) stack_base: Cell<usize>,
    pub(crate) stack_size: Cell<usize>,
    exit_hooks: Cell<Option<Box<ExitHook>>>,
    /// Runs after all of those, which may need the pool.
    pub(crate) drop_pool: Cell<Option<fn()>>,
    pub(crate) reports_crashes: Cell<bool>,
}

struct ExitHook {
    run: Box<dyn FnOnce()>,
    older: Option<Box<Self>>,
}

/// Holds each thread's `Local`, once it is known to need [`Local::end`].
static KEY: OnceLock<Option<Key>> = OnceLock::new();

impl Local {
    /// Makes the thread's exit hooks run when it ends. False if the system is out of thread keys or
    /// memory.
    pub(crate) fn register(&'static self) -> bool {
        let key = KEY.get_or_init(|| Key::new::<Self>().ok());
        key.as_ref().is_some_and(|key| key.set((&raw const *self).cast()).is_ok())
    }

    pub(crate) fn at_exit(&'static self, run: Box<dyn FnOnce()>) {
        self.register();
        let older = self.exit_hooks.take();
        self.exit_hooks.set(Some(Box::new(ExitHook { run, older })));
    }

    /// Runs the thread's exit hooks. False if its state is still in use.
    fn end(&self) -> bool {
        // A body that ends its own thread leaves frames that can be neither resumed nor freed.
        if !self.running.get().is_null() {
            return false;
        }
        while let Some(hook) = self.exit_hooks.take() {
            self.exit_hooks.set(hook.older);
            let _ = catch_unwind(AssertUnwindSafe(hook.run));
        }
        self.drop_pool.take().inspect(|drop_pool| drop_pool());
        true
    }

    /// As [`get`](Self::get), and safe in a signal handler.
    #[inline]
    pub(crate) fn if_registered() -> Option<&'static Self> {
        // SAFETY: the key holds null or this thread's state.
        unsafe { KEY.get()?.as_ref()?.get().cast::<Self>().as_ref() }
    }
}

#[cfg(target_os = "linux")]
impl ThreadEnd for Local {
    unsafe fn thread_ends(_: *const c_void) {
        Self::get().end();
    }
}

/// macOS and Windows may free a library's thread-local variables before the exit hooks have run, so
/// there the key owns the state.
#[cfg(not(target_os = "linux"))]
mod by_key {
    use super::{KEY, Local, ThreadEnd, c_void};

    impl Local {
        #[inline(always)]
        pub(crate) fn get() -> &'static Self {
            Self::if_registered().unwrap_or_else(Self::create)
        }

        #[cold]
        fn create() -> &'static Self {
            // SAFETY: every field may be zero.
            let local: &Self = Box::leak(Box::new(unsafe { std::mem::zeroed() }));
            assert!(local.register(), "the process has no thread-local storage left");
            local
        }
    }

    impl ThreadEnd for Local {
        unsafe fn thread_ends(local: *const c_void) {
            // POSIX has cleared the key by now, and the hooks need it.
            let Some(key) = KEY.get().and_then(Option::as_ref) else { return };
            if key.set(local).is_ok() && Self::get().end() && key.set(std::ptr::null()).is_ok() {
                // SAFETY: it is the box of `create`, which nothing on this thread can reach now.
                drop(unsafe { Box::from_raw(local.cast::<Self>().cast_mut()) });
            } else {
                // It is leaked, and must not be offered again.
                let _ = key.set(std::ptr::null());
            }
        }
    }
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
            // SAFETY: the sum is the address of the variable below, a zeroed `Local` that lives as
            // long as the thread, which the `!Sync` reference cannot leave.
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
            // SAFETY: this is the ELF sequence for a TLS descriptor, which is two words long. A
            // linker that builds a program puts the offset in place of its address, and offsets are
            // negative.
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

    /// 0 until it is known, and permanently if the loader had no fixed place left for this library.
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

#[cfg(all(target_os = "linux", not(target_arch = "x86_64")))]
impl Local {
    #[inline(always)]
    pub(crate) fn get() -> &'static Self {
        use std::ptr;
        thread_local! {
            // SAFETY: every field may be zero.
            static LOCAL: std::mem::ManuallyDrop<Local> = const { unsafe { std::mem::zeroed() } };
        }
        // SAFETY: it has no destructor, and the `!Sync` reference cannot leave its thread.
        LOCAL.with(|local| unsafe { &*ptr::from_ref::<Self>(local) })
    }
}
