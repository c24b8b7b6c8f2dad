//! A function that stands in for one of the C library's.
//!
//! An import has room for one function, yet a process may hold several copies of this package. So
//! imports lead to the hook of the copy that was loaded first, which passes each call that is not
//! its own down a chain: through the other copies' hooks, to the plain function.

use std::ffi::{CStr, c_char};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{LazyLock, OnceLock};

use super::hooks::FAMILIES;
use super::object::{Object, global_symbol, pin};

/// Defines hooks, and lists them as `HOOKS`. A body gives `None` to have the plain call made, and
/// may make that itself as `name::plain(..)`.
///
/// Bodies run only in a job, or else whenever the function after an opening `if` says so. A body may
/// assume of its arguments all that the plain function may. A thread's cancellation or a C++
/// exception may unwind through it.
macro_rules! hooks {
    (if $matters:path;
     $($(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),*) -> $result:ty $body:block)*) => {
        pub(super) static HOOKS: &[&$crate::sys::system::hook::Hook] = &[$(&$name::HOOK),*];

        $($(#[$meta])*
        unsafe extern "C-unwind" fn $name($($arg: $type),*) -> $result {
            /// Apart, so that the hook has no frame and jumps to the plain function. A frame that is
            /// left after a system call costs a mispredicted return.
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
    link: Link,
    /// The chain's first entry and its plain function, once this hook is in it.
    ends: OnceLock<(usize, usize)>,
}

/// A hook as other copies see it. This layout, like `fermata_cooperative_link`, must never change.
#[repr(C)]
struct Link {
    entry: *const (),
    /// What it passes calls on to; 0 until the chain is first used.
    next: AtomicUsize,
    /// In the chain's first link, the plain function.
    plain: AtomicUsize,
}

// SAFETY: the pointer is a function's, and never changes.
unsafe impl Sync for Link {}

type FindLink = unsafe extern "C" fn(name: *const c_char) -> Option<&'static Link>;

/// Each copy's `fermata_cooperative_link`, oldest first, as far as this one at least.
static COPIES: LazyLock<Vec<FindLink>> = LazyLock::new(|| {
    let objects = Object::all_paths().into_iter().filter_map(|path| Object::find(&path));
    let found = objects.filter_map(|object| object.symbol(c"fermata_cooperative_link"));
    // SAFETY: that name has this type in every copy, and no copy is ever unloaded.
    found.map(|address| unsafe { std::mem::transmute::<usize, FindLink>(address) }).collect()
});

#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_cooperative_link(name: *const c_char) -> Option<&'static Link> {
    // SAFETY: other copies pass a C string.
    Hook::named(unsafe { CStr::from_ptr(name) }).map(|hook| &hook.link)
}

impl Hook {
    pub(super) const fn new(name: &'static str, entry: *const ()) -> Self {
        let Ok(name) = CStr::from_bytes_with_nul(name.as_bytes()) else { panic!() };
        let link = Link { entry, next: AtomicUsize::new(0), plain: AtomicUsize::new(0) };
        Self { name, link, ends: OnceLock::new() }
    }

    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        FAMILIES.iter().flat_map(|family| family.iter()).copied()
    }

    pub(super) fn named(name: &CStr) -> Option<&'static Self> {
        Self::all().find(|hook| hook.name == name)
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

    /// Readies the hook for an import that leads to `target`. Gives what the import should lead to
    /// instead, and the plain function that stands behind that.
    pub(super) fn activate(&'static self, target: usize) -> Option<(usize, usize)> {
        if let Some(ends) = self.ends.get() {
            return Some(*ends);
        }
        // A C++ runtime may have been loaded for one library alone.
        let is_of_cpp = self.name.to_bytes().starts_with(b"__cxa_");
        let plain = global_symbol(self.name).or(is_of_cpp.then_some(target))?;
        Some(*self.ends.get_or_init(|| self.join_chain(plain)))
    }

    fn join_chain(&'static self, plain: usize) -> (usize, usize) {
        // SAFETY: the name is a C string.
        let first = COPIES.iter().find_map(|find| unsafe { find(self.name.as_ptr()) });
        let first = first.unwrap_or(&self.link);
        if first.plain.compare_exchange(0, plain, SeqCst, SeqCst).is_ok() {
            pin(plain);
        }
        let plain = first.plain.load(SeqCst);
        let _ = first.next.compare_exchange(0, plain, SeqCst, SeqCst);
        if !std::ptr::eq(first, &self.link) {
            let _ = first.next.fetch_update(SeqCst, SeqCst, |next| {
                self.link.next.store(next, SeqCst);
                Some(self.link.entry as usize)
            });
        }
        (first.entry as usize, plain)
    }
}
