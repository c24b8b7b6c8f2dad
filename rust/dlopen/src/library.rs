//! Loading a library, and declaring its functions.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::sync::Mutex;

use fermata_cooperative as cooperative;
use fermata_internal::internal;

use crate::callback::registration::Registration;
use crate::exceptions;
use crate::host::{new_handle, with_host};
use crate::pointer::{join, string};
use crate::sys::{self, Library};
use crate::types::signature::Signature;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Returns a library's handle. On failure it leaves the address of the reason.
    fn library_open(host: u32, path: *const u8, is_global: u32) {
        with_host(host, |host| {
            // SAFETY: the path is a string.
            let path = unsafe { string(path) }?;
            // SAFETY: whoever opens a library vouches for it.
            let library = unsafe { Library::open(path, is_global != 0) };
            let library = library.map_err(|reason| host.isolate.reply(CString::new(reason).ok()));
            let (library, handle) = (library.ok()?, new_handle());
            go_first_at_exit(path);
            host.libraries.borrow_mut().insert(handle, library);
            Some(handle)
        })
    }

    /// Returns a mark of the libraries loaded so far. Take it before `library_open`, for
    /// `library_rebind`.
    fn library_mark() {
        cooperative::mark() as i32
    }

    /// Makes a library, identified by its path and one of its symbols, prefer its own dependencies'
    /// symbols to the program's. On failure it leaves the address of the reason.
    fn library_rebind(host: u32, path: *const u8, low: i32, high: i32, mark: u32) {
        with_host(host, |host| {
            // SAFETY: the path is a string.
            let outcome = cooperative::rebind(unsafe { string(path) }?, join(low, high), mark);
            outcome.map_err(|error| host.isolate.reply(CString::new(error.to_string()).ok())).ok()?;
            Some(0)
        })
    }

    /// Leaves the address of a symbol.
    fn library_symbol(host: u32, library: u32, name: *const u8) {
        with_host(host, |host| {
            // SAFETY: the name is a string.
            let address = host.libraries.borrow().get(&library)?.symbol(unsafe { string(name) }?)?;
            host.isolate.mailbox.write(&[address as u64]);
            Some(0)
        })
    }

    fn library_close(host: u32, library: u32) {
        with_host(host, |host| {
            // Its destructors may fire callbacks, so the table is not borrowed while they run.
            let library = host.libraries.borrow_mut().remove(&library)?;
            unload(library);
            Some(0)
        })
    }

    /// Returns a handle to the signature that `declaration` describes.
    fn signature_open(host: u32, declaration: *const u8) {
        with_host(host, |host| {
            // SAFETY: the declaration is a string.
            let signature = Signature::intern(unsafe { string(declaration) }?)?;
            let mut signatures = host.isolate.signatures.borrow_mut();
            signatures.push(signature);
            Some(signatures.len() as u32 - 1)
        })
    }

    /// Returns 1 if a job may call this address: no `Deno.UnsafeCallback` is there.
    fn function_check(low: i32, high: i32) {
        let address = join(low, high);
        // Some libraries give small numbers a meaning, as SQLite does with `SQLITE_TRANSIENT`.
        let is_marker = (address as isize).unsigned_abs() < 4096;
        (is_marker || Registration::exists_at(address) || sys::is_in_object(address)).into()
    }

    /// Gets ready for suspending calls of a function.
    fn function_prepare(low: i32, high: i32) {
        exceptions::find_runtimes(join(low, high));
        0
    }

    /// Readies a loaded library, given with one of its symbols. Returns 1 if its calls can wait on
    /// fibers, and 0 if they need threads. On failure it leaves the address of the reason.
    fn cooperative_redirect(host: u32, path: *const u8, low: i32, high: i32) {
        with_host(host, |host| {
            // SAFETY: the path is a string.
            let path = unsafe { CStr::from_ptr(path.cast()) };
            let outcome = cooperative::redirect(path, join(low, high));
            outcome.map_err(|error| host.isolate.reply(CString::new(error.to_string()).ok())).ok()?;
            Some(cooperative::is_redirecting().into())
        })
    }

    /// Leaves the address that a cooperative call of this function is to call.
    fn cooperative_stand_in(host: u32, low: i32, high: i32) {
        with_host(host, |host| {
            host.isolate.mailbox.write(&[cooperative::stand_in(join(low, high)) as u64]);
            Some(0)
        })
    }
}

/// Makes `exit` wait for ending threads before this library's destructors run. Each registration
/// costs an exit handler, so it is done once for each path.
fn go_first_at_exit(path: &CStr) {
    static SEEN: Mutex<BTreeSet<CString>> = Mutex::new(BTreeSet::new());
    if let Ok(mut seen) = SEEN.lock()
        && !seen.contains(path)
        && (internal().go_first_at_exit)()
    {
        seen.insert(path.into());
    }
}

/// An ending thread may be running the library's destructors. If it does not finish in time, the
/// library stays loaded.
fn unload(library: Library) {
    if !(internal().hold_thread_ends)() {
        return std::mem::forget(library);
    }
    library.close();
    (internal().release_thread_ends)();
}
