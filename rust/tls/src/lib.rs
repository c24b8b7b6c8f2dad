//! TLS whose handshake runs as a job.
//!
//! rustls signs synchronously, in the middle of a handshake step. Each step therefore runs on a
//! fiber, and the signer pauses it: for the offload engine, for a token, or to ask TypeScript.
//! Sockets stay in TypeScript, which passes bytes in and out, until `serve` hands one to the
//! [`relay`].
//!
//! Every export takes buffers as a pointer and a length, which the caller vouches for, and keeps
//! none of them.

mod alert;
mod bytes;
mod certificate;
mod context;
mod dev_certificate;
mod expiry;
mod explain;
mod exports;
mod failure;
mod files;
mod handles;
mod identity;
mod key;
mod key_log;
mod pkcs11;
mod provider;
mod public_key;
mod question;
mod relay;
mod request;
mod revocation;
mod session;
mod signer;
mod tickets;

use bytes::Bytes;
use failure::Result;
use fermata_extension::{offload, set_output};
use key::Key;
use session::Session;

/// Takes a session's handshake as far as the bytes received allow. 1 once it is complete.
fn handshake_step(handle: &[u8]) -> Result<i32> {
    let handle = u32::from_ne_bytes(handle.try_into().unwrap_or_default());
    Ok(handles::get::<Session>(handle)?.advance()?.into())
}

/// Makes a certificate on the engine, since an RSA key can take seconds.
fn make_certificate(options: &[u8]) -> Result<i32> {
    let options = serde_json::from_slice(options)?;
    let made = offload(|| dev_certificate::make(options))??;
    set_output(&serde_json::to_vec(&made)?);
    Ok(0)
}

/// Finds a key in a token, and returns its handle.
fn open_token_key(options: &[u8]) -> Result<i32> {
    let key = pkcs11::TokenKey::open(serde_json::from_slice(options)?)?;
    Ok(handles::insert(Key::Token(key)))
}

/// Signs a message outside any handshake. The output is the signature.
fn sign_message(request: &[u8]) -> Result<i32> {
    let (key, scheme, message): (u32, u16, Bytes) = serde_json::from_slice(request)?;
    set_output(&handles::get::<Key>(key)?.sign(scheme.into(), &message)?);
    Ok(0)
}

fermata_extension::jobs!(handshake_step, make_certificate, open_token_key, sign_message);
fermata_internal::accept!();
fermata_addon::library!(exports::EXPORTS, exports::isolate::EXPORTS);
