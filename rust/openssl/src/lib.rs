//! `libfermata_openssl`: every `ASYNC_*` function of OpenSSL 3.4, on Fermata's fibers.
//!
//! # Safety
//! Callers keep to the contracts of OpenSSL's manual.
// It stands in for libcrypto's functions through the dynamic linker, which Windows does not allow.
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
            // SAFETY: the two have one contract.
            unsafe { fermata_core::c_api::$target($($arg),*) }
        }
    )*};
}
use forward;
