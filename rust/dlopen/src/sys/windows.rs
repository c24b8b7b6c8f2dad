//! Windows on x86-64.

use std::ffi::{CStr, c_int, c_void};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::LazyLock;

use libloading::os::windows::{self, LOAD_LIBRARY_SEARCH_SYSTEM32, LOAD_WITH_ALTERED_SEARCH_PATH};
use windows_sys::Win32::Foundation::{GetLastError, SetLastError};
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GetModuleHandleExW,
};

/// MinGW's and LLVM's. Microsoft's compiler has an ABI of its own.
pub(crate) const CXX_RUNTIMES: &[&CStr] = &[c"libstdc++-6.dll", c"libc++.dll"];

/// The core cannot know which C runtime a library uses.
pub(crate) const JOBS_KEEP_ERRORS: bool = false;

type ErrnoLocation = extern "C" fn() -> *mut c_int;

/// Windows has two C runtimes, each with an `errno`, and a library may be linked to either.
static ERRNOS: LazyLock<[Option<ErrnoLocation>; 2]> = LazyLock::new(|| {
    // SAFETY: both are the system's own, `_errno` has this type, and they are never unloaded.
    ["ucrtbase.dll", "msvcrt.dll"].map(|name| unsafe {
        let runtime = windows::Library::load_with_flags(name, LOAD_LIBRARY_SEARCH_SYSTEM32).ok()?;
        let location = *runtime.get::<ErrnoLocation>(c"_errno").ok()?;
        runtime.into_raw();
        Some(location)
    })
});

/// `GetLastError()` and both runtimes' `errno`. A callback preserves all three.
#[derive(Clone, Copy, Default)]
pub(crate) struct Errors {
    last_error: u32,
    errnos: [c_int; 2],
}

impl Errors {
    pub(crate) fn get() -> Self {
        // SAFETY: the locations are this thread's, for as long as it lives.
        unsafe {
            // First, since finding the runtimes changes it.
            let last_error = GetLastError();
            Self { last_error, errnos: ERRNOS.map(|location| location.map_or(0, |at| *at())) }
        }
    }

    pub(crate) fn set(self) {
        // SAFETY: as above.
        unsafe {
            for (location, errno) in ERRNOS.iter().zip(self.errnos) {
                location.inspect(|at| *at() = errno);
            }
            SetLastError(self.last_error);
        }
    }

    /// The first non-zero `errno` of the two runtimes.
    pub(crate) fn errno(self) -> c_int {
        self.errnos.into_iter().find(|&errno| errno != 0).unwrap_or(0)
    }
}

#[inline(always)]
pub(crate) fn thread_id() -> usize {
    let id;
    // SAFETY: the thread's environment block keeps its own address here, on any stack.
    unsafe { std::arch::asm!("mov {}, gs:[0x30]", out(reg) id, options(nostack, pure, readonly)) };
    id
}

#[inline(always)]
pub(crate) fn tick() -> u32 {
    // SAFETY: it takes no argument and cannot fail.
    unsafe { windows_sys::Win32::System::SystemInformation::GetTickCount() }
}

pub(crate) fn is_in_object(address: usize) -> bool {
    Library::holding(address).is_some()
}

pub(crate) struct Library(windows::Library);

impl Library {
    /// Releases the reference.
    pub(crate) fn close(self) {}

    /// Loads a library, or says why it cannot. None is global: an import names its library.
    ///
    /// # Safety
    /// Its initialisers run now, and its finalisers when it is unloaded.
    pub(crate) unsafe fn open(path: &CStr, _is_global: bool) -> Result<Self, String> {
        let path = path.to_string_lossy().replace('/', "\\");
        // With this flag the libraries that it needs are found beside it. It is for full paths
        // only.
        let flags = if Path::new(&path).is_absolute() { LOAD_WITH_ALTERED_SEARCH_PATH } else { 0 };
        // SAFETY: the caller vouches for the library.
        unsafe { windows::Library::load_with_flags(path, flags) }.map(Self).map_err(super::reason)
    }

    /// A library that someone else has loaded.
    pub(crate) fn loaded(name: &CStr) -> Option<Self> {
        windows::Library::open_already_loaded(name.to_str().ok()?).ok().map(Self)
    }

    /// The library that an address belongs to.
    pub(crate) fn holding(address: usize) -> Option<Self> {
        let (flags, mut module) = (GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, null_mut());
        // SAFETY: nothing is read at the address, and the returned handle owns a reference.
        unsafe {
            let is_found = GetModuleHandleExW(flags, address as *const u16, &mut module) != 0;
            is_found.then(|| Self(windows::Library::from_raw(module as _)))
        }
    }

    /// Finds a symbol that the library itself exports.
    pub(crate) fn symbol(&self, name: &CStr) -> Option<usize> {
        // SAFETY: only its address is used.
        Some(unsafe { self.0.get::<*mut c_void>(name) }.ok()?.as_raw_ptr() as usize)
    }
}
