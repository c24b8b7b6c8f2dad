//! What TypeScript calls. Each returns an integer, and -1 for a failure. An address comes as its
//! halves, and is left in the mailbox's first value. A string is a buffer that ends in a NUL.

use std::ffi::{CStr, CString};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fermata_addon::{Bell, Value};
use fermata_extension::sys::api;

use crate::callback::{Answer, Callback};
use crate::door::Door;
use crate::exceptions;
use crate::host::{Host, new_handle};
use crate::inbox::{Event, Inbox};
use crate::mailbox::Mailbox;
use crate::nonblocking::{Ending, Task};
use crate::registration::Registration;
use crate::signature::Signature;
use crate::sys::{self, Library};

/// The results of `inbox_take`, as `InboxEvent` in `ffi/dlopen/native.ts`.
mod event {
    pub(super) const NONE: u32 = 0;
    pub(super) const FIRED: u32 = 1;
    pub(super) const FIRED_BLOCKED: u32 = 2;
    pub(super) const WITHDRAWN: u32 = 3;
    pub(super) const RETURNED: u32 = 4;
    pub(super) const ESCAPED: u32 = 5;
}

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Returns the handle of a new host, which every other export needs. It fails unless the job
    /// functions have been loaded. The mailbox must last as long as the isolate.
    fn host_open(mailbox: *mut u8, len: u32, door: Value, bell: Value, patience_ms: i32) {
        guard(|| {
            api();
            let patience = patience_ms.try_into().map_or(Duration::MAX, Duration::from_millis);
            let mailbox = mailbox.cast::<Mailbox>();
            let fits = mailbox.is_aligned() && len as usize == size_of::<Mailbox>();
            // SAFETY: the mailbox is checked above, and the values are of this call. No export is
            // running when an isolate ends.
            unsafe {
                let mailbox = fits.then_some(mailbox)?.as_ref()?;
                let handle = Host::open(mailbox, Door::new(door)?, Inbox::open(Bell::new(bell)?));
                door.at_isolate_end(move || Host::end(handle, patience)).then_some(handle)
            }
        })
    }

    /// Returns a library's handle. On failure it leaves the address of the reason.
    fn library_open(host: u32, path: *const u8, is_global: u32) {
        with_host(host, |host| {
            // SAFETY: the path is a string, and whoever opens a library vouches for it.
            let library = unsafe { Library::open(string(path)?, is_global != 0) };
            let library = library.map_err(|reason| reply(host, CString::new(reason).ok())).ok()?;
            let handle = new_handle();
            host.libraries.borrow_mut().insert(handle, library);
            Some(handle)
        })
    }

    /// Leaves the address of a symbol.
    fn library_symbol(host: u32, library: u32, name: *const u8) {
        with_host(host, |host| {
            // SAFETY: the name is a string.
            let address = host.libraries.borrow().get(&library)?.symbol(unsafe { string(name) }?)?;
            host.mailbox.write(&[address as u64]);
            Some(0)
        })
    }

    fn library_close(host: u32, library: u32) {
        with_host(host, |host| {
            // Its destructors may fire callbacks, so the table is not borrowed while they run.
            let library = host.libraries.borrow_mut().remove(&library);
            library.map(|_| 0)
        })
    }

    /// Returns a handle to the signature that is declared so.
    fn signature_open(host: u32, declaration: *const u8) {
        with_host(host, |host| {
            // SAFETY: the declaration is a string.
            let signature = Signature::intern(unsafe { string(declaration) }?)?;
            let mut signatures = host.signatures.borrow_mut();
            signatures.push(signature);
            Some(signatures.len() as u32 - 1)
        })
    }

    /// Returns 1 if a job may call this address: no `Deno.UnsafeCallback` is there.
    fn function_check(low: i32, high: i32) {
        let address = crate::memory::join(low, high);
        // Some libraries give small numbers a meaning, as SQLite does with `SQLITE_TRANSIENT`.
        let is_marker = (address as isize).unsigned_abs() < 4096;
        (is_marker || Registration::exists_at(address) || sys::is_in_object(address)).into()
    }

    /// Gets ready for suspending calls of a function.
    fn function_prepare(low: i32, high: i32) {
        exceptions::find_runtimes(crate::memory::join(low, high));
        0
    }

    /// Has another thread make the call that is in the mailbox, and returns its ticket.
    fn call_nonblocking(host: u32, borrows_memory: u32) {
        with_host(host, |host| {
            let (callee, ticket) = (host.callee()?, new_handle());
            let packed = host.mailbox.to_vec(callee.signature.argument_words);
            let loan = (borrows_memory != 0).then(|| host.lend_memory());
            // SAFETY: whoever declares a function vouches for its signature and its arguments.
            let task = unsafe { Task::new(ticket, callee, packed, host.inbox.clone(), loan) };
            task.submit().then_some(ticket)
        })
    }

    /// Takes the callback's fallback from the mailbox, and leaves its address.
    fn callback_open(host: u32, number: u32, signature: u32, may_return: u32) {
        with_host(host, |host| {
            let signature = host.signature(signature)?;
            // SAFETY: TypeScript has checked the fallback's type.
            let callback = unsafe { Callback::new(host, number, signature, may_return != 0) };
            let registration = Registration::new(callback)?;
            host.mailbox.write(&[registration.address() as u64]);
            host.callbacks.borrow_mut().insert(number, registration);
            Some(0)
        })
    }

    fn callback_close(host: u32, number: u32) {
        with_host(host, |host| host.callbacks.borrow_mut().remove(&number).map(|_| 0))
    }

    /// Moves an event to the mailbox, and returns its kind. A request must be answered. The bell
    /// does not ring again until this has found none.
    fn inbox_take(host: u32) {
        with_host(host, |host| {
            Some(match host.inbox.take() {
                None => event::NONE,
                Some(Event::FiredBlocked) => event::FIRED_BLOCKED,
                Some(Event::Withdrawn) => event::WITHDRAWN,
                Some(Event::Ended(ending)) => post_ending(host, ending),
                Some(Event::Fired(request)) => {
                    let (mailbox, ticket) = (host.mailbox, new_handle());
                    mailbox.ticket.set(ticket);
                    mailbox.callback.set(request.callback.number);
                    mailbox.call.set(request.call);
                    mailbox.asker.set(request.asker);
                    mailbox.write(&request.packed);
                    host.requests.borrow_mut().insert(ticket, request);
                    event::FIRED
                }
            })
        })
    }

    /// Rings the bell, for the events that TypeScript has left for a later turn.
    fn inbox_ring(host: u32) {
        with_host(host, |host| Some(host.inbox.bell.ring().into()))
    }

    /// Says whether the process is to stay alive for events.
    fn inbox_keep_alive(host: u32, is_needed: u32) {
        with_host(host, |host| {
            host.inbox.bell.keep_alive(is_needed != 0);
            Some(0)
        })
    }

    /// Returns 1 if C is still waiting for the answer.
    fn request_is_awaited(host: u32, ticket: u32) {
        with_host(host, |host| Some(host.requests.borrow().get(&ticket)?.is_awaited().into()))
    }

    /// Lets C go on, with the mailbox's answer if it holds one.
    fn request_answer(host: u32, ticket: u32) {
        with_host(host, |host| {
            let request = host.requests.borrow_mut().remove(&ticket)?;
            let answer = Answer::take(host, request.callback.signature);
            request.answer(answer);
            Some(0)
        })
    }
}

fn post_ending(host: &Host, Ending { ticket, result, string, .. }: Ending) -> u32 {
    host.mailbox.ticket.set(ticket);
    let Some(result) = result else { return event::ESCAPED };
    host.mailbox.write(&result);
    host.string.set(string);
    event::RETURNED
}

/// Leaves the address of a string.
pub(crate) fn reply(host: &Host, text: Option<CString>) {
    host.mailbox.write(&[text.as_ref().map_or(0, |text| text.as_ptr().expose_provenance() as u64)]);
    host.string.set(text);
}

pub(crate) fn with_host(handle: u32, body: impl FnOnce(&Host) -> Option<u32>) -> i32 {
    guard(|| body(Host::find(handle)?))
}

/// This is where panics stop.
fn guard(body: impl FnOnce() -> Option<u32>) -> i32 {
    catch_unwind(AssertUnwindSafe(body)).ok().flatten().map_or(-1, |value| value as i32)
}

/// # Safety
/// `start` must be null, or point to bytes that end in a NUL.
unsafe fn string<'a>(start: *const u8) -> Option<&'a CStr> {
    // SAFETY: the caller vouches for the bytes.
    (!start.is_null()).then(|| unsafe { CStr::from_ptr(start.cast()) })
}
