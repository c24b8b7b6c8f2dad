//! The C ABI, as `ffi/tls/library.ts` declares it.

use std::cell::Cell;
use std::io::Write;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::host::{ANSWER, QUESTION};
use crate::identity::Identity;
use crate::registry::{self, get};
use crate::relay::Relay;
use crate::session::{Plaintext, Session};

/// What every export returns for a failure, whose text is then the reply.
const FAILED: i32 = -1;
/// What a read returns after close_notify.
const ENDED: i32 = -2;

thread_local! {
    static REPLY: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

fn reply(bytes: Vec<u8>) -> i32 {
    let length = bytes.len() as i32;
    REPLY.set(bytes);
    length
}

/// The single place where failures are reported and panics stop.
fn guard(export: impl FnOnce() -> Result<i32>) -> i32 {
    let outcome = catch_unwind(AssertUnwindSafe(export));
    let outcome = outcome.unwrap_or_else(|_| Err(Failure::internal("the TLS library panicked")));
    outcome.unwrap_or_else(|failure| {
        reply(failure.to_string().into_bytes());
        FAILED
    })
}

/// Declares exports that take integers and then, after a semicolon, at most one buffer.
macro_rules! exports {
    ($(
        $(#[$doc:meta])*
        fn $name:ident($($integer:ident),* $(; $buffer:ident: $view:ident)?) $body:block
    )*) => {$(
        $(#[$doc])*
        #[unsafe(export_name = concat!("fermata_tls_", stringify!($name)))]
        unsafe extern "C" fn $name($($integer: u32,)* $($buffer: *mut u8, length: u32)?) -> i32 {
            // SAFETY: by the crate's contract the buffer has that length for the whole call.
            $(let $buffer = unsafe { $view($buffer, length) };)?
            guard(|| $body)
        }
    )*};
}

/// # Safety
/// Unless `length` is 0, that many bytes must be readable.
unsafe fn input<'a>(pointer: *mut u8, length: u32) -> &'a [u8] {
    // SAFETY: the caller vouches for it.
    if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(pointer, length as usize) } }
}

/// # Safety
/// Unless `length` is 0, that many bytes must be writable.
unsafe fn output<'a>(pointer: *mut u8, length: u32) -> &'a mut [u8] {
    if length == 0 {
        return &mut [];
    }
    // SAFETY: the caller vouches for it.
    unsafe { std::slice::from_raw_parts_mut(pointer, length as usize) }
}

/// Writes the library's version, and returns its length.
#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_version(out: *mut u8, capacity: u32) -> i32 {
    // SAFETY: by the crate's contract the buffer has `capacity` bytes.
    let mut out = unsafe { output(out, capacity) };
    out.write(env!("CARGO_PKG_VERSION").as_bytes()).map_or(FAILED, |length| length as i32)
}

exports! {
    fn reply_length() {
        Ok(reply(REPLY.take()))
    }

    fn reply_take(; out: output) {
        out.copy_from_slice(&REPLY.take());
        Ok(0)
    }

    /// Frees an object of any kind.
    fn free(handle) {
        registry::remove(handle);
        Ok(0)
    }

    /// Replies with the question of the job that has just paused; 0 if it asked none.
    fn question_take() {
        Ok(reply(QUESTION.take()))
    }

    /// Leaves the answer for the job that is resumed next, or for `identity_check`.
    fn answer(; bytes: input) {
        ANSWER.set(Some(bytes.to_vec()));
        Ok(0)
    }

    fn identity_new(; options: input) {
        Ok(registry::insert(Identity::new(serde_json::from_slice(options)?)?))
    }

    /// 1 if the identity would sign in that scheme.
    fn identity_uses(identity, scheme) {
        Ok(get::<Identity>(identity)?.uses(scheme as u16).into())
    }

    /// Fails unless the answer is the identity's signature of `message`.
    fn identity_check(identity, scheme; message: input) {
        let signature = ANSWER.take().unwrap_or_default();
        get::<Identity>(identity)?.check(scheme as u16, message, signature).map(|()| 0)
    }

    fn context_new(; options: input) {
        Ok(registry::insert(Context::new(serde_json::from_slice(options)?)?))
    }

    fn context_set_identity(context, identity) {
        get::<Context>(context)?.set_identity(&*get(identity)?);
        Ok(0)
    }

    fn session_accept(context) {
        Ok(registry::insert(Session::accept(&*get(context)?)?))
    }

    fn session_connect(context; server_name: input) {
        Ok(registry::insert(Session::connect(&*get(context)?, server_name)?))
    }

    /// Returns how many bytes now wait to be processed.
    fn session_receive(session; bytes: input) {
        Ok(get::<Session>(session)?.receive(bytes) as i32)
    }

    /// Fills `out` with bytes for the peer, and returns their number.
    fn session_send(session; out: output) {
        let (capacity, mut rest) = (out.len(), out);
        get::<Session>(session)?.send(&mut rest)?;
        Ok((capacity - rest.len()) as i32)
    }

    /// Returns the number of bytes, 0 if more must be received, or [`ENDED`].
    fn session_read(session; out: output) {
        Ok(match get::<Session>(session)?.read(out)? {
            Plaintext::Bytes(count) => count as i32,
            Plaintext::Pending => 0,
            Plaintext::Ended => ENDED,
        })
    }

    fn session_write(session; bytes: input) {
        get::<Session>(session)?.write(bytes).map(|()| 0)
    }

    fn session_close_write(session) {
        get::<Session>(session)?.close_write().map(|()| 0)
    }

    fn session_describe(session) {
        get::<Session>(session)?.describe().map(reply)
    }

    /// Starts a relay to this process's HTTP server on that loopback port.
    fn relay_new(port) {
        Ok(registry::insert(Relay::start(port as u16)?))
    }

    /// Gives the relay a session, and its socket by its two addresses and a guess at its fd.
    /// Replies with the address that the HTTP server will see it come from.
    fn relay_add(relay, session, fd_hint; addresses: input) {
        let (local, peer): (SocketAddr, SocketAddr) = serde_json::from_slice(addresses)?;
        let session = registry::take(session)?;
        let source = get::<Relay>(relay)?.add(session, fd_hint as i32, local, peer)?;
        Ok(reply(source.to_string().into_bytes()))
    }

    fn relay_server_stopping(relay) {
        get::<Relay>(relay)?.server_stopping();
        Ok(0)
    }

    fn relay_server_stopped(relay) {
        get::<Relay>(relay)?.server_stopped();
        Ok(0)
    }

    /// Replies with the source addresses of the links that have ended since the last call.
    fn relay_sweep(relay) {
        Ok(reply(serde_json::to_vec(&get::<Relay>(relay)?.sweep())?))
    }
}
