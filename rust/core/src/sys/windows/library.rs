use std::ffi::{CStr, OsString, c_void};
use std::os::windows::ffi::OsStringExt;
use std::path::{self, Path, PathBuf};
use std::ptr::{self, NonNull};
use std::{fs, io};

use libloading::os::windows::{self as loader, LOAD_WITH_ALTERED_SEARCH_PATH};
use windows_sys::Win32::Foundation::HMODULE;
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT,
    GetModuleFileNameW, GetModuleHandleExW, GetProcAddress,
};

use super::check;

const LONGEST_PATH: usize = 32_768;

/// A shared library. It is never unloaded, since paused jobs and threads may be inside it.
#[derive(Clone, Copy, PartialEq)]
pub struct Library(HMODULE);

impl Library {
    /// Loads a library by a path in UTF-8, or finds it already loaded.
    ///
    /// # Safety
    /// Its initialisers run, and must be sound.
    pub unsafe fn open(path: &CStr) -> io::Result<Self> {
        // SAFETY: this function's safety contract includes the callee's.
        unsafe { Self::open_path(Path::new(path.to_str().map_err(io::Error::other)?)) }
    }

    unsafe fn open_path(path: &Path) -> io::Result<Self> {
        // With a whole path, the libraries that it needs are also looked for beside it.
        let (path, flags) = match path.components().count() {
            0 | 1 => (path.into(), 0),
            _ => (path::absolute(path)?, LOAD_WITH_ALTERED_SEARCH_PATH),
        };
        // SAFETY: the caller vouches for the library.
        let library = unsafe { loader::Library::load_with_flags(&path, flags) };
        library.map(|library| Self(library.into_raw() as HMODULE)).map_err(|error| {
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            io::Error::other(format!("{}: {cause}", path.display()))
        })
    }

    /// Loads the library that holds `address` once more, with static data of its own. The copy
    /// stays among the user's temporary files, since Windows cannot remove a library that is
    /// loaded.
    ///
    /// # Safety
    /// As for [`open`](Self::open).
    pub unsafe fn open_copy(address: NonNull<c_void>) -> io::Result<Self> {
        let source = Self::holding(address)?.path()?;
        let folder = tempfile::Builder::new().prefix("fermata-").tempdir()?;
        let copy = folder.path().join("library.dll");
        fs::copy(source, &copy)?;
        // SAFETY: the caller vouches for the library, and only this user can reach the copy.
        unsafe { Self::open_path(&copy) }
    }

    /// Finds a symbol in the library.
    pub fn symbol(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is never closed, and the name is a C string.
        let address = unsafe { GetProcAddress(self.0, name.as_ptr().cast()) }? as usize;
        crate::job_name::note_symbol(address, name);
        NonNull::new(address as *mut c_void)
    }

    /// Whether two addresses belong to one library.
    pub fn holds_both(first: NonNull<c_void>, second: NonNull<c_void>) -> bool {
        Self::holding(first).is_ok_and(|library| Some(library) == Self::holding(second).ok())
    }

    fn holding(address: NonNull<c_void>) -> io::Result<Self> {
        let flags =
            GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
        let mut module = ptr::null_mut();
        // SAFETY: with these flags the address is only compared.
        check(unsafe { GetModuleHandleExW(flags, address.as_ptr().cast(), &mut module) })?;
        Ok(Self(module))
    }

    fn path(self) -> io::Result<PathBuf> {
        let mut path = vec![0; LONGEST_PATH];
        // SAFETY: the pointer and length are the vector's.
        let len = unsafe { GetModuleFileNameW(self.0, path.as_mut_ptr(), path.len() as u32) };
        check(len as i32).map(|()| OsString::from_wide(&path[..len as usize]).into())
    }
}
