//! The calls of `fermata.h`, which documents them. They keep OpenSSL's signatures.
//!
//! # Safety
//! Each pointer is null or valid as the header describes. A job or context has not been freed.
//! Function pointers are sound to call as the header says they will be, and do not unwind.
#![allow(missing_docs, clippy::missing_safety_doc)]

mod extras;
mod inline_pause;
mod jobs;
mod wait;

pub use extras::*;
pub use inline_pause::*;
pub use jobs::*;
pub use wait::*;

/// Writes an optional out-parameter.
#[inline]
pub unsafe fn put<T>(destination: *mut T, value: T) {
    if !destination.is_null() {
        // SAFETY: it is not null, so by the module's contract it is writable.
        unsafe { destination.write(value) };
    }
}

/// Reads a byte string, for which null means empty.
#[inline]
unsafe fn bytes<'a>(start: *const std::ffi::c_void, len: usize) -> &'a [u8] {
    if start.is_null() {
        return &[];
    }
    // SAFETY: it is not null, so by the module's contract it holds `len` bytes.
    unsafe { std::slice::from_raw_parts(start.cast(), len) }
}
