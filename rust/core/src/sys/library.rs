use std::ffi::{CStr, CString, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::NonNull;
use std::{fs, io, mem};

/// A shared library. It is never unloaded, since paused jobs and threads may be inside it.
#[derive(Clone, Copy, PartialEq)]
pub struct Library(NonNull<c_void>);

impl Library {
    /// Loads a library, or finds it already loaded.
    ///
    /// # Safety
    /// Its initialisers run, and must be sound.
    pub unsafe fn open(path: &CStr) -> io::Result<Self> {
        let flags = libc::RTLD_NOW | libc::RTLD_LOCAL | libc::RTLD_NODELETE;
        // SAFETY: the path is a C string; the caller vouches for the library.
        let handle = unsafe { libc::dlopen(path.as_ptr(), flags) };
        NonNull::new(handle).map(Self).ok_or_else(|| {
            // SAFETY: after a failed dlopen, dlerror gives this thread a C string.
            io::Error::other(unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy())
        })
    }

    /// Loads the library that holds `address` once more, with static data of its own.
    ///
    /// # Safety
    /// As for [`open`](Self::open).
    pub unsafe fn open_copy(address: NonNull<c_void>) -> io::Result<Self> {
        let (_, source) = object_of(address).ok_or(io::ErrorKind::NotFound)?;
        let template = std::env::temp_dir().join("fermata-XXXXXX");
        let mut folder = CString::new(template.as_os_str().as_bytes())?.into_bytes_with_nul();
        // SAFETY: the template is a writable C string, which mkdtemp fills in.
        if unsafe { libc::mkdtemp(folder.as_mut_ptr().cast()) }.is_null() {
            return Err(io::Error::last_os_error());
        }
        let folder = Path::new(OsStr::from_bytes(&folder[..folder.len() - 1]));
        let copy = folder.join("library");
        let library = fs::copy(OsStr::from_bytes(source.to_bytes()), &copy).and_then(|_| {
            // SAFETY: the caller vouches for the library, and only this user can reach the copy.
            unsafe { Self::open(&CString::new(copy.as_os_str().as_bytes())?) }
        });
        let _ = fs::remove_dir_all(folder);
        library
    }

    /// Finds a symbol in the library or in one that it depends on.
    pub fn symbol(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is never closed, and the name is a C string.
        NonNull::new(unsafe { libc::dlsym(self.0.as_ptr(), name.as_ptr()) })
    }

    /// Finds the definition that one of this library's own exports hides: the next in the search
    /// order, or else that of `owner`, if something has loaded it privately.
    pub fn shadowed_symbol(name: &CStr, owner: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: both are C strings, and with RTLD_NOLOAD no new code is run.
        unsafe {
            NonNull::new(libc::dlsym(libc::RTLD_NEXT, name.as_ptr())).or_else(|| {
                let owner = libc::dlopen(owner.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
                Self(NonNull::new(owner)?).symbol(name)
            })
        }
    }

    /// Whether two addresses belong to one library.
    pub fn holds_both(first: NonNull<c_void>, second: NonNull<c_void>) -> bool {
        object_of(first).is_some_and(|object| Some(object) == object_of(second))
    }
}

/// The base address and path of the library that holds `address`.
fn object_of(address: NonNull<c_void>) -> Option<(usize, CString)> {
    // SAFETY: all zeros is a valid `Dl_info`; on success its name is a C string, copied at once.
    unsafe {
        let mut info: libc::Dl_info = mem::zeroed();
        (libc::dladdr(address.as_ptr(), &mut info) != 0 && !info.dli_fname.is_null())
            .then(|| (info.dli_fbase as usize, CStr::from_ptr(info.dli_fname).to_owned()))
    }
}
