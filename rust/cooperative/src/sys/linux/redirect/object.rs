//! A reference to a loaded library, and the loader's lookups.

use std::ffi::{CStr, CString, c_int, c_void};
use std::ptr::{self, NonNull};

use super::caller::call_as;
use super::image::Image;

/// A loaded object, which stays loaded for as long as this value lives.
pub(super) struct Object {
    handle: Handle,
    image: Image<'static>,
}

struct Handle(NonNull<c_void>);

/// The public start of the loader's `struct link_map`.
#[repr(C)]
struct LinkMap {
    base: usize,
    name: usize,
    dynamic: usize,
}

// musl has these too, though the `libc` crate declares them for glibc alone.
const RTLD_DI_LINKMAP: c_int = 2;
unsafe extern "C" {
    fn dlinfo(handle: *mut c_void, request: c_int, map: *mut *const LinkMap) -> c_int;
}

impl Object {
    /// The object that is loaded under this name, if any is.
    pub(super) fn find(name: &CStr) -> Option<Self> {
        let handle = Handle::open(name, 0)?;
        // SAFETY: the handle is open, and the image is only lent out while it is.
        let image = unsafe { Image::at(address_in(handle.0.as_ptr())?) }?;
        Some(Self { handle, image })
    }

    /// The shared object that holds an address.
    pub(super) fn at(address: usize) -> Option<Self> {
        let paths = paths(|image| image.contains(address));
        Self::find(paths.first()?).filter(|object| object.image.contains(address))
    }

    /// The shared objects that pass a test, oldest first.
    pub(super) fn all(test: impl Fn(Image) -> bool) -> impl Iterator<Item = Self> {
        paths(test).into_iter().filter_map(|path| Self::find(&path))
    }

    pub(super) fn image(&self) -> Image<'_> {
        self.image
    }

    /// Finds a symbol's default version in the object, or in one that it needs.
    pub(super) fn symbol(&self, name: &CStr) -> Option<usize> {
        // SAFETY: the handle is open, and the name is a C string.
        found(unsafe { libc::dlsym(self.handle.0.as_ptr(), name.as_ptr()) }.addr())
    }

    #[cfg(target_env = "gnu")]
    pub(super) fn versioned_symbol(&self, name: &CStr, version: &CStr) -> Option<usize> {
        // SAFETY: the handle is open, and the others are C strings.
        found(
            unsafe { libc::dlvsym(self.handle.0.as_ptr(), name.as_ptr(), version.as_ptr()) }.addr(),
        )
    }

    /// musl has no versions.
    #[cfg(not(target_env = "gnu"))]
    pub(super) fn versioned_symbol(&self, name: &CStr, _: &CStr) -> Option<usize> {
        self.symbol(name)
    }

    /// Keeps the object loaded until the process exits.
    pub(super) fn pin(&self) {
        Handle::open(self.image.path, libc::RTLD_NODELETE);
    }
}

impl Handle {
    fn open(name: &CStr, flags: c_int) -> Option<Self> {
        let flags = flags | libc::RTLD_LAZY | libc::RTLD_NOLOAD;
        // SAFETY: the name is a C string, and with these flags no library is loaded.
        NonNull::new(unsafe { libc::dlopen(name.as_ptr(), flags) }).map(Self)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { libc::dlclose(self.0.as_ptr()) };
    }
}

/// Some address within the object of a handle.
///
/// # Safety
/// The handle must be open.
pub(super) unsafe fn address_in(handle: *mut c_void) -> Option<usize> {
    let mut map = ptr::null::<LinkMap>();
    // SAFETY: this request writes a pointer, and the map lives as long as the handle.
    unsafe {
        (dlinfo(handle, RTLD_DI_LINKMAP, &raw mut map) == 0).then_some(())?;
        Some(map.as_ref()?.dynamic)
    }
}

/// Finds a symbol where objects look first: in the program and what was loaded with it.
pub(super) fn global_symbol(name: &CStr) -> Option<usize> {
    // SAFETY: this handle is always open, and the name is a C string.
    found(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }.addr())
}

/// Finds a symbol as an object would, which differs for one that was opened with `RTLD_DEEPBIND`.
pub(super) fn symbol_for(image: Image, name: &CStr) -> Option<usize> {
    look_up_as(image, libc::RTLD_DEFAULT, name)
}

/// Finds a symbol in the objects that come after one.
pub(super) fn symbol_after(image: Image, name: &CStr) -> Option<usize> {
    look_up_as(image, libc::RTLD_NEXT, name)
}

fn look_up_as(image: Image, scope: *mut c_void, name: &CStr) -> Option<usize> {
    let (caller, dlsym) = (image.mapped(0).next()?.start, libc::dlsym as *const () as usize);
    // SAFETY: these handles are always open, the name is a C string, and the caller is loaded.
    found(unsafe { call_as(caller, dlsym, [scope as usize, name.as_ptr() as usize, 0]) })
}

fn found(address: usize) -> Option<usize> {
    (address != 0).then_some(address)
}

/// The program, which comes first, is left out.
fn paths(test: impl Fn(Image) -> bool) -> Vec<CString> {
    let (mut paths, mut is_program) = (Vec::new(), true);
    Image::each(|image| {
        if !std::mem::take(&mut is_program) && test(image) {
            paths.push(image.path.to_owned());
        }
    });
    paths
}
