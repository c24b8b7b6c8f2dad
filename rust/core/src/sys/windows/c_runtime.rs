//! Windows has two shared C runtimes, each with its own `errno` and signal handlers. A job library
//! may use either, whichever this one was built with.

use std::ffi::c_int;
use std::sync::LazyLock;

use libloading::os::windows::{LOAD_LIBRARY_SEARCH_SYSTEM32, Library};

pub(super) struct Runtime {
    pub(super) errno: extern "C" fn() -> *mut c_int,
    pub(super) signal: unsafe extern "C" fn(signal: c_int, handler: usize) -> usize,
}

pub(super) static RUNTIMES: LazyLock<[Option<Runtime>; 2]> =
    LazyLock::new(|| ["ucrtbase.dll", "msvcrt.dll"].map(open));

fn open(name: &str) -> Option<Runtime> {
    // SAFETY: it is the system's own library, which is never unloaded, and has these signatures.
    unsafe {
        let library = Library::load_with_flags(name, LOAD_LIBRARY_SEARCH_SYSTEM32).ok()?;
        let (errno, signal) = (*library.get(c"_errno").ok()?, *library.get(c"signal").ok()?);
        library.into_raw();
        Some(Runtime { errno, signal })
    }
}
