//! What TypeScript calls, as `ffi/tls/library.ts` declares it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde_json::from_slice;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files;
use crate::handles::{self, get};
use crate::identity::Identity;
use crate::key::Key;
use crate::question::{ANSWER, QUESTION};
use crate::relay::Relay;
use crate::request::Request;
use crate::session::{Plaintext, Session};
use crate::tickets::TicketKey;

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

fn reply_json(value: &impl Serialize) -> Result<i32> {
    Ok(reply(serde_json::to_vec(value)?))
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
    )*) => {
        fermata_addon::exports! {
            prefix "fermata_tls_";
            $(
                $(#[$doc])*
                fn $name($($integer: u32,)* $($buffer: *mut u8, length: u32)?) {
                    // SAFETY: by the crate's contract the buffer has that length for the whole
                    // call.
                    $(let $buffer = unsafe { $view($buffer, length) };)?
                    guard(|| $body)
                }
            )*
        }
    };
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

/// The one export that takes a JavaScript value.
pub(crate) mod isolate {
    fermata_addon::exports! {
        prefix "fermata_tls_";

        /// Frees the objects created from now on when the isolate of `any` ends. 0 on failure.
        fn isolate_open(any: fermata_addon::Value) {
            // SAFETY: the value is an argument of this call.
            unsafe { any.at_isolate_end(crate::handles::enter_isolate()) }.into()
        }
    }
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
        handles::remove(handle);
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

    /// Replies with the DER of each certificate in some blocks.
    fn certificates_read(; options: input) {
        reply_json(&files::read_certificates(from_slice(options)?)?)
    }

    /// Replies with the chain and the key of a PKCS #12 file.
    fn pfx_read(; options: input) {
        reply_json(&files::read_pfx(from_slice(options)?)?)
    }

    fn file_exists(; path: input) {
        Ok(str::from_utf8(path).is_ok_and(|path| std::path::Path::new(path).is_file()).into())
    }

    fn key_new(; options: input) {
        Ok(handles::insert(files::read_key(from_slice(options)?)?))
    }

    /// Replies with the numbers of the key's schemes.
    fn key_schemes(key) {
        reply_json(&get::<Key>(key)?.schemes().into_iter().map(u16::from).collect::<Vec<_>>())
    }

    /// Closes a token's key, for every identity that uses it.
    fn key_close(key) {
        if let Key::Token(key) = &*get(key)? {
            key.close();
        }
        Ok(0)
    }

    fn identity_new(; options: input) {
        Ok(handles::insert(Identity::new(from_slice(options)?)?))
    }

    fn identity_describe(identity) {
        reply_json(&get::<Identity>(identity)?.description)
    }

    /// Fails unless the answer is the identity's signature of `message`.
    fn identity_check(identity, scheme; message: input) {
        let signature = ANSWER.take().unwrap_or_default();
        get::<Identity>(identity)?.public.checked((scheme as u16).into(), message, &signature)?;
        Ok(0)
    }

    fn request_new(; options: input) {
        Ok(handles::insert(Request::new(from_slice(options)?)?))
    }

    /// Replies with the scheme and message, as in [`Topic::Signature`](crate::question::Topic).
    fn request_message(request) {
        let request = get::<Request>(request)?;
        Ok(reply([&u16::from(request.scheme).to_be_bytes()[..], &request.message()?].concat()))
    }

    /// Replies with the request in PEM.
    fn request_finish(request; signature: input) {
        Ok(reply(get::<Request>(request)?.finish(signature)?.into_bytes()))
    }

    fn context_new(; options: input) {
        Ok(handles::insert(Context::new(from_slice(options)?)?))
    }

    fn context_set_identity(context, identity) {
        get::<Context>(context)?.set_identity(&*get(identity)?);
        Ok(0)
    }

    /// Replies with when the first revocation list expires, in seconds since 1970, or with null.
    fn context_crl_expiry(context) {
        reply_json(&get::<Context>(context)?.revocation.next_update)
    }

    /// Fills `out` with the key that encrypts tickets.
    fn context_get_ticket_key(context; out: output) {
        out.copy_from_slice(&get::<Context>(context)?.tickets()?.share_key()?[..]);
        Ok(0)
    }

    fn context_set_ticket_key(context; key: input) {
        let key = TicketKey::new(key.try_into().map_err(Failure::internal)?);
        get::<Context>(context)?.tickets()?.set_key(key).map(|()| 0)
    }

    /// Gives a context the shared ticket keys of the one that it replaces.
    fn context_inherit_ticket_keys(context, earlier) {
        let earlier = get::<Context>(earlier)?.tickets()?;
        get::<Context>(context)?.tickets()?.inherit(&earlier).map(|()| 0)
    }

    fn session_accept(context, has_lookup) {
        Ok(handles::insert(Session::accept(&*get(context)?, has_lookup != 0)?))
    }

    fn session_connect(context; server_name: input) {
        Ok(handles::insert(Session::connect(&*get(context)?, server_name)?))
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

    /// Ends the handshake with this alert, and discards all other unsent bytes.
    fn session_refuse(session, alert) {
        get::<Session>(session)?.refuse(alert as u8);
        Ok(0)
    }

    /// Makes the session record its secrets from now on, as lines of a key log.
    fn session_log_keys(session) {
        get::<Session>(session)?.key_log.enable();
        Ok(0)
    }

    /// Replies with the lines of the key log since the last call.
    fn session_take_key_log(session) {
        Ok(reply(get::<Session>(session)?.key_log.take().into_bytes()))
    }

    fn session_describe(session) {
        get::<Session>(session)?.describe().map(reply)
    }

    /// Starts a relay to this process's HTTP server on that loopback port. The timeout is in
    /// milliseconds, or 0 for none.
    fn relay_new(port, idle_timeout) {
        Ok(handles::insert(Relay::start(port as u16, idle_timeout)?))
    }

    /// Gives the relay a session, and its socket by its two addresses and a guess at its fd.
    /// Replies with the link's number, and the address that the HTTP server will see it come from.
    fn relay_add(relay, session, fd_hint; addresses: input) {
        let (local, peer) = from_slice(addresses)?;
        let session = handles::take(session)?;
        reply_json(&get::<Relay>(relay)?.add(session, fd_hint as i32, local, peer)?)
    }

    /// Sends the HTTP server a request, and returns the handle of its connection.
    fn relay_probe(relay; request: input) {
        Ok(handles::insert(get::<Relay>(relay)?.probe(request)?))
    }

    /// Says whether the server is handling a request on a link, which is then not idle.
    fn relay_set_served(relay, link, is_served) {
        get::<Relay>(relay)?.set_served(link, is_served != 0);
        Ok(0)
    }

    /// Replies with the link's last request target, if that was a whole `http:` URL.
    fn relay_take_target(relay, link) {
        Ok(reply(get::<Relay>(relay)?.take_target(link)))
    }

    fn relay_server_stopping(relay) {
        get::<Relay>(relay)?.server_stopping();
        Ok(0)
    }

    fn relay_server_stopped(relay) {
        get::<Relay>(relay)?.server_stopped()?;
        Ok(0)
    }

    /// Replies with the source address of each link that has ended since the last call, and with
    /// what went wrong on this side, if anything did.
    fn relay_sweep(relay) {
        reply_json(&get::<Relay>(relay)?.sweep())
    }
}
