//! TLS whose handshake runs as a job.
//!
//! rustls signs synchronously, in the middle of a handshake step. Each step therefore runs on a
//! fiber, and the signer pauses it: for the offload engine, or to ask TypeScript. Sockets stay in
//! TypeScript, which passes bytes in and out, until `serve` hands one to the [`relay`].
//!
//! Every export takes buffers as a pointer and a length, which the caller vouches for, and keeps
//! none of them.

mod context;
mod dev_certificate;
mod expiry;
mod exports;
mod failure;
mod host;
mod identity;
mod registry;
mod relay;
mod session;
mod signer;

use failure::Result;
use session::Session;

/// Takes a session's handshake as far as the bytes received allow. 1 once it is complete.
fn handshake_step(handle: &[u8]) -> Result<i32> {
    let handle = u32::from_ne_bytes(handle.try_into().unwrap_or_default());
    Ok(registry::get::<Session>(handle)?.advance()?.into())
}

/// Makes a certificate on the engine, since an RSA key can take seconds.
fn make_certificate(options: &[u8]) -> Result<i32> {
    let options = serde_json::from_slice(options)?;
    let made = fermata_extension::offload(|| dev_certificate::make(options))??;
    fermata_extension::set_output(&serde_json::to_vec(&made)?);
    Ok(0)
}

fermata_extension::jobs!(handshake_step, make_certificate);
