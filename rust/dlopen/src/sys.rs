//! Every call of the operating system.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::NonNull;

#[cfg(target_os = "linux")]
use libc::__errno_location as errno_location;
#[cfg(not(target_os = "linux"))]
use libc::__error as errno_location;

pub(crate) fn errno() -> c_int {
    // SAFETY: the location is this thread's, for as long as it lives.
    unsafe { *errno_location() }
}

pub(crate) fn set_errno(value: c_int) {
    // SAFETY: as above.
    unsafe { *errno_location() = value };
}

/// Tells the calling thread from all other living threads. It is never 0.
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

/// Whether an address belongs to the program or to one of its libraries.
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

/// Keeps a library loaded that someone else has loaded.
pub(crate) struct Library(NonNull<c_void>);

impl Library {
    pub(crate) fn loaded(path: &CStr) -> Option<Self> {
        // SAFETY: the path is a C string, and with these flags no code of the library runs.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
        NonNull::new(handle).map(Self)
    }

    /// The library of a function that the caller keeps loaded.
    pub(crate) fn holding(address: usize) -> Option<Self> {
        // SAFETY: the loader's path is a C string that lives as long as its library.
        Self::loaded(unsafe { CStr::from_ptr(object_path(address)?.as_ptr()) })
    }

    /// Finds a symbol in the library or in one that it depends on.
    pub(crate) fn symbol(&self, name: &CStr) -> Option<usize> {
        // SAFETY: the handle is open, and the name is a C string.
        let address = unsafe { libc::dlsym(self.0.as_ptr(), name.as_ptr()) };
        (!address.is_null()).then_some(address as usize)
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { libc::dlclose(self.0.as_ptr()) };
    }
}
