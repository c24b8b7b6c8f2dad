//! A hook is a function that replaces one of the C library's.

use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Defines hooks, and lists them as `HOOKS`. A body returns `None` to fall back to the original
/// function, and can call that function itself as `name::plain(..)`.
///
/// Bodies run only in a job, or else whenever the function after an opening `if` says so. A body
/// may assume of its arguments all that the plain function may. A thread's cancellation or a C++
/// exception may unwind through it.
macro_rules! hooks {
    (if $matters:path;
     $($(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),*) -> $result:ty $body:block)*) => {
        pub(super) static HOOKS: &[&$crate::sys::system::hook::Hook] = &[$(&$name::HOOK),*];

        $($(#[$meta])*
        unsafe extern "C-unwind" fn $name($($arg: $type),*) -> $result {
            /// A separate function, so that the hook has no frame and jumps to the plain function.
            /// Leaving a frame after a system call costs a mispredicted return.
            #[inline(never)]
            unsafe extern "C-unwind" fn in_full($($arg: $type),*) -> $result {
                #[allow(clippy::redundant_closure_call, reason = "so that a body can use `?`")]
                let answer: Option<$result> = (|| $body)();
                // SAFETY: the library meant to make this very call.
                answer.unwrap_or_else(|| unsafe { $name::plain($($arg),*) })
            }
            // SAFETY: as above.
            unsafe { if $matters() { in_full($($arg),*) } else { $name::plain($($arg),*) } }
        }

        pub(in $crate::sys) mod $name {
            use super::*;
            use $crate::sys::system::hook::Hook;

            pub(super) static HOOK: Hook =
                Hook::new(concat!(stringify!($name), "\0"), super::$name as *const ());

            /// # Safety
            /// As for the C library's function of this name, whose hook must be active.
            #[inline(always)]
            #[allow(clippy::too_many_arguments, reason = "the C library chose them")]
            pub(super) unsafe fn plain($($arg: $type),*) -> $result {
                type Function = unsafe extern "C-unwind" fn($($type),*) -> $result;
                // SAFETY: an active hook's next function has its signature.
                unsafe { std::mem::transmute::<usize, Function>(HOOK.next())($($arg),*) }
            }
        })*
    };
    ($($hooks:tt)*) => {
        hooks! { if $crate::sys::system::scope::is_in_job; $($hooks)* }
    };
}
pub(super) use hooks;

pub(super) struct Hook {
    pub(super) name: &'static CStr,
    pub(super) link: Link,
    /// Set once the hook has joined its chain.
    pub(super) ends: OnceLock<Ends>,
}

/// The ends of a chain of hooks, which has one for each copy of this package.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    /// What libraries are to call.
    pub(super) entry: usize,
    pub(super) plain: usize,
}

/// A hook as other copies see it. This layout, like `fermata_cooperative_link`, must never change.
#[repr(C)]
pub(super) struct Link {
    pub(super) entry: *const (),
    /// The next function in the chain, or 0 until the chain is first used.
    pub(super) next: AtomicUsize,
    /// In the chain's first link, the plain function.
    pub(super) plain: AtomicUsize,
}

// SAFETY: the pointer is a function's, and never changes.
unsafe impl Sync for Link {}

impl Hook {
    pub(super) const fn new(name: &'static str, entry: *const ()) -> Self {
        let Ok(name) = CStr::from_bytes_with_nul(name.as_bytes()) else { panic!() };
        let link = Link { entry, next: AtomicUsize::new(0), plain: AtomicUsize::new(0) };
        Self { name, link, ends: OnceLock::new() }
    }

    /// Whether the hook replaces a libcrypto function rather than a C library one.
    pub(super) fn is_libcryptos(&self) -> bool {
        self.name.to_bytes().starts_with(b"ASYNC_")
    }

    #[inline(always)]
    pub(super) fn next(&self) -> usize {
        loop {
            // A library's thread reads its import with no ordering, so on arm64 it may get here
            // before it sees the store that came first.
            match self.link.next.load(SeqCst) {
                0 if cfg!(target_arch = "aarch64") => std::hint::spin_loop(),
                next => return next,
            }
        }
    }
}
