//! Loading job libraries.

use std::ffi::{CString, c_void};
use std::mem::transmute;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering};

use fermata_core::INTERNAL;
use fermata_core::sys::Library;
use fermata_internal::{Complain, JobLibraries};

use crate::buffer::buffer;
use crate::failure::{Failure, Result};
use crate::functions::{Libraries, Loaded};
use crate::host::host_calls;
use crate::table::{TABLE, Table};

/// The function that `FERMATA_EXTENSION` defines. It returns which table it needs, and where to put
/// it.
type Extension = unsafe extern "C" fn(version: *mut u32) -> *const AtomicPtr<Table>;

/// Fermata's own libraries also define this. It returns where to put the internal functions.
type Accept = unsafe extern "C" fn() -> *const AtomicPtr<c_void>;

host_calls! {
    /// Loads a library, hands it the table, and returns a handle to it.
    fn library_open(host, path: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let path = CString::new(unsafe { buffer(path, len) }).map_err(cannot_load)?;
        // SAFETY: whoever loads a library vouches for it.
        let original = unsafe { Library::open(&path) }.map_err(cannot_load)?;
        let known = host.libraries.borrow().loaded.iter().position(|it| it.original == original);
        if let Some(index) = known {
            return Ok(index as i32);
        }
        let loaded = bind_or_copy(original)?;
        let mut libraries = host.libraries.borrow_mut();
        libraries.loaded.push(loaded);
        Ok(libraries.loaded.len() as i32 - 1)
    }

    /// Has `helper`, which is libfermata_dlopen, load and redirect a library before `library_open`.
    fn library_redirect(host, helper: u32, path: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let path = CString::new(unsafe { buffer(path, len) }).map_err(cannot_load)?;
        let open = job_libraries(&host.libraries.borrow(), helper)?.open;
        // SAFETY: whoever loads a library vouches for it.
        unless_complaint(|complain| unsafe { open(&path, complain) }).and(Ok(0))
    }

    /// Returns a handle to a body that runs this one as a cooperative call.
    fn function_wrap(host, helper: u32, function: u32, name: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let name = CString::new(unsafe { buffer(name, len) }).map_err(cannot_load)?;
        let mut libraries = host.libraries.borrow_mut();
        let (wrap, body) = (job_libraries(&libraries, helper)?.wrap, libraries.function(function)?);
        let address = unless_complaint(|complain| wrap(body.as_body() as usize, &name, complain))?;
        Ok(libraries.add(address, false))
    }

    /// Returns a handle to one of the library's own functions.
    fn library_function(host, library: u32, name: *const u8, len: u32, borrows_heap: u32) {
        let mut libraries = host.libraries.borrow_mut();
        let loaded = libraries.loaded.get(library as usize);
        let loaded = *loaded.ok_or_else(|| Failure::stale("library", library))?;
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let name = CString::new(unsafe { buffer(name, len) }).ok();
        let address = name
            .and_then(|name| loaded.bound.symbol(&name))
            .filter(|&address| Library::holds_both(address, loaded.extension))
            .ok_or_else(|| {
                let advice = "check the spelling, and declare the function with FERMATA_EXPORT";
                Failure::new("SYMBOL_NOT_FOUND", format!("it exports no such symbol; {advice}"))
            })?;
        Ok(libraries.add(address.as_ptr() as usize, borrows_heap != 0))
    }
}

/// A library holds one table pointer, so a second build of Fermata in the process loads a copy.
fn bind_or_copy(original: Library) -> Result<Loaded> {
    let (extension, is_bound) = bind(original)?;
    if is_bound {
        return Ok(Loaded { original, bound: original, extension });
    }
    // SAFETY: it is the library that the user vouched for.
    let bound = unsafe { Library::open_copy(extension) }.map_err(cannot_load)?;
    Ok(Loaded { original, bound, extension: bind(bound)?.0 })
}

/// The library's `FERMATA_EXTENSION`, and whether it now has this build's table.
fn bind(library: Library) -> Result<(NonNull<c_void>, bool)> {
    let extension = library.symbol(c"fermata_extension").ok_or_else(|| {
        let advice = "write FERMATA_EXTENSION (in Rust, jobs!) once in its source and rebuild it";
        Failure::new("NOT_AN_EXTENSION", format!("it is not a job library; {advice}"))
    })?;
    let mut needed = 0;
    // SAFETY: `fermata.h` gives the symbol this signature.
    let cell = unsafe { transmute::<NonNull<c_void>, Extension>(extension)(&mut needed) };
    if needed > TABLE.version {
        let message = format!(
            "it needs function table {needed} and this Fermata has table {}; upgrade \
             @fermata/async, or rebuild the library with this version's fermata.h",
            TABLE.version
        );
        return Err(Failure::new("VERSION_MISMATCH", message));
    }
    let table = ptr::from_ref(&*TABLE).cast_mut();
    // SAFETY: it is a pointer-sized static of a library that is never unloaded.
    let cell = unsafe { &*cell };
    let held = cell.compare_exchange(ptr::null_mut(), table, Ordering::AcqRel, Ordering::Acquire);
    let is_bound = held.is_ok() || held == Err(table);
    if let Some(accept) = library.symbol(c"fermata_internal").filter(|_| is_bound) {
        // SAFETY: `fermata-internal` gives the symbol this signature, and its result is as above.
        let cell = unsafe { &*transmute::<NonNull<c_void>, Accept>(accept)() };
        cell.store((&raw const INTERNAL).cast_mut().cast(), Ordering::Release);
    }
    Ok((extension, is_bound))
}

fn job_libraries(libraries: &Libraries, helper: u32) -> Result<&'static JobLibraries> {
    let loaded = libraries.loaded.get(helper as usize);
    let symbol = loaded.and_then(|it| it.bound.symbol(c"fermata_job_libraries"));
    // SAFETY: the symbol has this type, in a library of this build that is never unloaded.
    Ok(unsafe { symbol.ok_or_else(|| Failure::stale("library", helper))?.cast().as_ref() })
}

fn unless_complaint<T>(action: impl FnOnce(Complain) -> T) -> Result<T> {
    let mut failure = None;
    let result = action(&mut |reason| failure = Some(Failure::new("UNSUPPORTED_PLATFORM", reason)));
    failure.map_or(Ok(result), Err)
}

fn cannot_load(cause: impl std::fmt::Display) -> Failure {
    let advice = "check the path, and build the library with cc -shared -fPIC";
    Failure::new("LIBRARY_NOT_FOUND", format!("{cause}; {advice}"))
}
