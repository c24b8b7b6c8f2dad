//! Linux and macOS.

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::ptr::NonNull;

#[cfg(target_os = "linux")]
use libc::__errno_location as errno_location;
#[cfg(not(target_os = "linux"))]
use libc::__error as errno_location;
use libloading::os::unix::{self, RTLD_GLOBAL, RTLD_LAZY, RTLD_LOCAL};

pub(crate) const CXX_RUNTIMES: &[&CStr] = if cfg!(target_os = "macos") {
    &[c"/usr/lib/libc++abi.dylib"]
} else {
    &[c"libstdc++.so.6", c"libc++abi.so.1"]
};

pub(crate) const JOBS_KEEP_ERRORS: bool = true;

#[derive(Clone, Copy, Default)]
pub(crate) struct Errors(c_int);

impl Errors {
    pub(crate) fn get() -> Self {
        // SAFETY: the location is this thread's, for as long as it lives.
        Self(unsafe { *errno_location() })
    }

    pub(crate) fn set(self) {
        // SAFETY: as above.
        unsafe { *errno_location() = self.0 };
    }

    pub(crate) fn errno(self) -> c_int {
        self.0
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[inline(always)]
pub(crate) fn thread_id() -> usize {
    let id;
    // SAFETY: the ELF ABI keeps the thread's own address here.
    unsafe { std::arch::asm!("mov {}, fs:0", out(reg) id, options(nostack, pure, readonly)) };
    id
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
pub(crate) fn thread_id() -> usize {
    // SAFETY: it takes no argument and cannot fail.
    unsafe { libc::pthread_self() as usize }
}

#[inline(always)]
pub(crate) fn tick() -> u32 {
    #[cfg(target_os = "linux")]
    const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_COARSE;
    #[cfg(not(target_os = "linux"))]
    const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_RAW_APPROX;
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the time is writable. With that and a valid clock, the call cannot fail.
    unsafe { libc::clock_gettime(CLOCK, &mut now) };
    (now.tv_sec as u32) << 10 | (now.tv_nsec >> 20) as u32
}

pub(crate) fn is_in_object(address: usize) -> bool {
    object_path(address).is_some()
}

fn object_path(address: usize) -> Option<NonNull<libc::c_char>> {
    // SAFETY: all zeros is a valid `Dl_info`, and `dladdr` does not read at the address.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_known = libc::dladdr(address as *const c_void, &mut info) != 0;
        NonNull::new(info.dli_fname.cast_mut()).filter(|_| is_known)
    }
}

pub(crate) struct Library(unix::Library);

impl Library {
    /// Loads a library, or says why it cannot. If it is global, later ones can link to it.
    ///
    /// # Safety
    /// Its initialisers run now, and its finalisers when it is unloaded.
    pub(crate) unsafe fn open(path: &CStr, is_global: bool) -> Result<Self, String> {
        // SAFETY: the caller vouches for the library.
        unsafe { Self::open_with(path, if is_global { RTLD_GLOBAL } else { RTLD_LOCAL }) }
            .map_err(super::reason)
    }

    /// A library that someone else has loaded.
    pub(crate) fn loaded(path: &CStr) -> Option<Self> {
        // SAFETY: with the first flag no code of it runs. Without the other, macOS makes it global.
        unsafe { Self::open_with(path, libc::RTLD_NOLOAD | RTLD_LOCAL) }.ok()
    }

    /// The library of a function that the caller keeps loaded.
    pub(crate) fn holding(address: usize) -> Option<Self> {
        // SAFETY: the loader's path is a C string that lives as long as its library.
        Self::loaded(unsafe { CStr::from_ptr(object_path(address)?.as_ptr()) })
    }

    /// Releases the reference. If that unloads code, also deletes the thread keys whose destructors
    /// were in it.
    pub(crate) fn close(self) {
        super::keys::delete_orphans_of(|| drop(self), is_in_object);
    }

    /// Finds a symbol in the library or in one that it depends on.
    pub(crate) fn symbol(&self, name: &CStr) -> Option<usize> {
        // SAFETY: only its address is used.
        let address = unsafe { self.0.get::<*mut c_void>(name) }.ok()?.into_raw();
        (!address.is_null()).then_some(address as usize)
    }

    /// # Safety
    /// As for [`open`](Self::open).
    unsafe fn open_with(path: &CStr, flags: c_int) -> Result<Self, libloading::Error> {
        let path = OsStr::from_bytes(path.to_bytes());
        // SAFETY: the caller vouches for the library.
        unsafe { unix::Library::open(Some(path), RTLD_LAZY | flags) }.map(Self)
    }
}
