//! What TypeScript calls. Each returns an integer, and -1 for a failure.

use std::ffi::{CString, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use crate::callback::Registration;
use crate::exceptions;
use crate::host::Host;
use crate::mailbox::Mailbox;
use crate::relay::Relay;
use crate::signature::Signature;
use crate::sys::{self, Library};

/// Defines exports whose bodies give an `Option<u32>`. This is where panics stop.
macro_rules! exports {
    ($($(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),* $(,)?) $body:block)*) => {$(
        $(#[$meta])*
        #[unsafe(export_name = concat!("fermata_dlopen_", stringify!($name)))]
        unsafe extern "C" fn $name($($arg: $type),*) -> i32 {
            let outcome = catch_unwind(AssertUnwindSafe(|| -> Option<u32> { $body }));
            outcome.ok().flatten().map_or(-1, |value| value as i32)
        }
    )*};
}

exports! {
    /// Returns the handle of a new host. The mailbox must last as long as it calls.
    fn host_open(mailbox: *const Mailbox, len: u32) {
        let fits = mailbox.is_aligned() && len as usize == size_of::<Mailbox>();
        // SAFETY: it is checked above, and the caller keeps it.
        Some(Host::open(unsafe { fits.then_some(mailbox)?.as_ref() }?))
    }

    /// Returns a handle to the signature with this spelling.
    fn signature_open(host: u32, spelling: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let signature = Signature::intern(unsafe { buffer(spelling, len) }?)?;
        let mut signatures = Host::find(host)?.signatures.borrow_mut();
        signatures.push(signature);
        Some(signatures.len() as u32 - 1)
    }

    /// Returns 1 if a job may call this address: no `Deno.UnsafeCallback` is there.
    fn function_check(function: *const c_void) {
        let address = function as usize;
        // Some libraries give small numbers a meaning, as SQLite does with `SQLITE_TRANSIENT`.
        let is_marker = (address as isize).unsigned_abs() < 4096;
        Some((is_marker || Registration::exists_at(address) || sys::is_in_object(address)).into())
    }

    /// Gets ready for suspending calls of a function.
    fn function_prepare(function: *const c_void) {
        exceptions::find_runtimes(function as usize);
        Some(0)
    }

    /// Keeps a loaded library loaded, under the caller's number for it.
    fn library_retain(host: u32, number: u32, path: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let library = Library::loaded(&CString::new(unsafe { buffer(path, len) }?).ok()?)?;
        Host::find(host)?.libraries.borrow_mut().insert(number, library);
        Some(0)
    }

    fn library_release(host: u32, number: u32) {
        // Its destructors may fire callbacks, so the table is not borrowed while they run.
        let library = Host::find(host)?.libraries.borrow_mut().remove(&number);
        library.map(|_| 0)
    }

    /// Takes the callback's fallback from the mailbox, and leaves its address there.
    /// `dispatch` must last until the callback is closed.
    fn callback_open(host: u32, number: u32, signature: u32, dispatch: Option<extern "C" fn()>) {
        let host = Host::find(host)?;
        let registration = Registration::new(host, number, host.signature(signature)?, dispatch?)?;
        host.mailbox.write(&[registration.address() as u64]);
        host.callbacks.borrow_mut().insert(number, registration);
        Some(0)
    }

    fn callback_close(host: u32, number: u32) {
        Host::find(host)?.callbacks.borrow_mut().remove(&number).map(|_| 0)
    }

    /// Moves a request to the mailbox and returns 1, or returns 0. Unless it is marked as blocked,
    /// its ticket must be answered.
    fn relay_take(host: u32, ticket: u32) {
        let host = Host::find(host)?;
        let Some(request) = host.relay.take() else { return Some(0) };
        host.mailbox.callback.set(request.callback.number);
        host.mailbox.blocked.set((!request.is_awaited()).into());
        host.mailbox.write(&request.packed);
        if request.is_awaited() {
            host.requests.borrow_mut().insert(ticket, request);
        }
        Some(1)
    }

    /// Lets the caller go on, with the mailbox's answer if it holds one.
    fn relay_answer(host: u32, ticket: u32) {
        let host = Host::find(host)?;
        let request = host.requests.borrow_mut().remove(&ticket)?;
        let mut result = vec![0; request.callback.signature.result_words()];
        if host.mailbox.take_answer(&mut result) {
            request.answer(result);
        }
        Some(0)
    }

    /// Runs on another thread, and returns when there may be a request or the time is up.
    fn relay_listen(host: u32, milliseconds: u32) {
        Relay::find(host)?.listen(Duration::from_millis(milliseconds.into()));
        Some(0)
    }

    fn relay_interrupt(host: u32) {
        Host::find(host)?.relay.interrupt();
        Some(0)
    }
}

/// Writes the library's version, and returns its length.
#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_version(out: *mut u8, capacity: u32) -> i32 {
    let version = env!("CARGO_PKG_VERSION");
    let len = version.len().min(capacity as usize);
    // SAFETY: by the crate's contract the buffer has `capacity` bytes.
    unsafe { version.as_ptr().copy_to_nonoverlapping(out, len) };
    len as i32
}

/// With its inverse below, a quicker way than Deno's own between a pointer object and its bits.
#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_dlopen_pointer_write(words: *mut usize, index: u32, pointer: usize) {
    // SAFETY: the caller passes its mailbox, and an index within it.
    unsafe { words.add(index as usize).write(pointer) };
}

#[unsafe(no_mangle)]
extern "C" fn fermata_dlopen_pointer_join(low: i32, high: i32) -> usize {
    (high as usize) << 32 | low as u32 as usize
}

/// # Safety
/// `start` must be null or hold `len` bytes.
unsafe fn buffer<'a>(start: *const u8, len: u32) -> Option<&'a [u8]> {
    // SAFETY: the caller vouches for the bytes.
    (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start, len as usize) })
}
