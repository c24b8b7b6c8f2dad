//! Redirection, on the systems that allow it. Each provides:
//!
//! | Name             | Contract                                                                   |
//! | ---------------- | -------------------------------------------------------------------------- |
//! | `CAN_REDIRECT`   | Whether the rest does anything                                             |
//! | `redirect(..)`   | Hooks the imports of a loaded library and of those that it needs           |
//! | `loads()`        | How many libraries have been loaded so far                                 |
//! | `rebind(..)`     | Has a library use its own dependencies before the program's exports        |
//! | `hook_of(f)`     | The hook of a function of the C library's, if it has one                   |
//! | `restore_imports()` | Hooks again any import that the loader has bound since                  |
//! | `begin(call)`    | From now on, hooks that the running job reaches pause it                   |
//! | `end(id)`        | Undoes `begin`, if need be; none of the call's hooks may run on afterwards |
//! | `forget(id)`     | As `end`, for a call that has not returned: it also unlocks what that held |
//! | `call_ids()`     | Those of the thread's calls that have begun and not ended                  |
//! | `abort(id)`      | Makes the call's waits fail, if it is under way                            |
//! | `Interrupter`    | Does that for a call that blocks a thread                                  |

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[path = "linux/mod.rs"]
mod system;

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod system {
    use std::ffi::CStr;
    use std::io;

    use crate::{Abort, Call, CallId};

    pub(crate) const CAN_REDIRECT: bool = false;

    pub(crate) struct Interrupter;

    impl Interrupter {
        pub(crate) fn new(_: Abort) -> Self {
            Self
        }

        pub(crate) unsafe fn replace(_: *const Self) -> *const Self {
            std::ptr::null()
        }

        pub(crate) fn abort(&self) {}
    }

    pub(crate) fn redirect(_: &CStr, _: usize) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn loads() -> u32 {
        0
    }

    /// Nothing to do: on these systems each import names its library.
    pub(crate) fn rebind(_: &CStr, _: usize, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn hook_of(_: usize) -> Option<usize> {
        None
    }

    pub(crate) fn call_ids() -> Vec<CallId> {
        Vec::new()
    }

    pub(crate) fn restore_imports() {}
    pub(crate) fn begin(_: Call) {}
    pub(crate) fn end(_: CallId) {}
    pub(crate) fn forget(_: CallId) {}
    pub(crate) fn abort(_: CallId) {}
}

pub(crate) use system::{
    CAN_REDIRECT, Interrupter, abort, begin, call_ids, end, forget, hook_of, loads, rebind,
    redirect, restore_imports,
};
