use std::ffi::{CStr, CString, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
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
        let private = fs::Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix("fermata-").permissions(private).tempdir()?;
        let copy = folder.path().join("library");
        fs::copy(OsStr::from_bytes(source.to_bytes()), &copy)?;
        // SAFETY: the caller vouches for the library, and only this user can reach the copy.
        unsafe { Self::open(&CString::new(copy.as_os_str().as_bytes())?) }
    }

    /// Finds a symbol in the library or in one that it depends on.
    pub fn symbol(self, name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the handle is never closed, and the name is a C string.
        let address = NonNull::new(unsafe { libc::dlsym(self.0.as_ptr(), name.as_ptr()) })?;
        crate::job_name::note_symbol(address.as_ptr() as usize, name);
        Some(address)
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

/// Whether `address` is in the program itself, rather than in a library.
#[cfg(not(target_vendor = "apple"))]
pub(super) fn is_in_program(address: usize) -> bool {
    unsafe extern "C" fn first(
        info: *mut libc::dl_phdr_info,
        _: usize,
        address: *mut c_void,
    ) -> i32 {
        // SAFETY: the loader passes a valid description, with that many headers.
        let (base, headers) = unsafe {
            let info = &*info;
            (info.dlpi_addr, std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()))
        };
        let offset = (address as usize).wrapping_sub(base as usize);
        let mut segments = headers.iter().filter(|it| it.p_type == libc::PT_LOAD);
        let is_inside =
            segments.any(|it| offset.wrapping_sub(it.p_vaddr as usize) < it.p_memsz as usize);
        if is_inside { 1 } else { -1 }
    }
    // `dladdr` would search the whole of a runtime's symbol table, at every start.
    // SAFETY: the callback only reads, and stops at the first object, which is the program.
    unsafe { libc::dl_iterate_phdr(Some(first), address as *mut c_void) == 1 }
}

/// Whether `address` is in the program itself, rather than in a library.
#[cfg(target_vendor = "apple")]
pub(super) fn is_in_program(address: usize) -> bool {
    let object = NonNull::new(address as *mut c_void).and_then(object_of);
    // SAFETY: a loaded object starts with its Mach-O header, whose fourth word is 2 for a program.
    object.is_some_and(|(base, _)| unsafe { *(base as *const u32).add(3) } == 2)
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
