//! `libfermata_openssl`: every `ASYNC_*` function of OpenSSL 3.4, on Fermata's fibers.
//!
//! Where OpenSSL's manual is silent, Fermata does as libcrypto does:
//!
//! - The lists of changed fds are reset on a resume, just before the pause returns.
//! - An fd that is set and cleared with no pause between is in neither list.
//! - Setting one key twice keeps both entries, newest first.
//! - Cleanup routines run when the context is freed, newest first, and never for a cleared fd.
//! - Getting a callback that was never set returns 0, or `undefined` in TypeScript.
//! - Several paused jobs may share a context.
//! - If no stack can be allocated, this library returns `ASYNC_NO_JOBS`.
//! - In this library, a custom allocator serves the whole process and is asked for 32 KiB, and each
//!   job keeps its own default library context.
//!
//! `docs/openssl.md` lists the differences, which `tests/openssl/differential` leaves out of its
//! random programs.
//!
//! # Safety
//! Callers keep to the contracts of OpenSSL's manual.
// This library overrides libcrypto's functions through the dynamic linker, which Windows cannot do.
#![cfg(unix)]
#![allow(non_snake_case)]

mod allocator;
mod jobs;
mod library_context;
mod wait;

/// Exports functions of `fermata_core::c_api` under OpenSSL's names.
macro_rules! forward {
    ($($name:ident => $target:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_unsafe)]
        unsafe extern "C" fn $name($($arg: $type),*) $(-> $result)? {
            // SAFETY: both functions have the same contract.
            unsafe { fermata_core::c_api::$target($($arg),*) }
        }
    )*};
}
use forward;
