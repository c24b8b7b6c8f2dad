//! The library that `@fermata/async` loads.
//!
//! Its exports are private to the package: `ffi/symbols.ts` is their only caller, and must be of
//! the same version. Each takes and returns integers, so that it is a V8 fast call. What does not
//! fit goes through the [`mailbox`]. Job libraries get the stable [`table`] instead.
//!
//! # Safety
//! A buffer argument holds at least as many bytes as the length that follows it.
#![allow(missing_docs, clippy::missing_safety_doc)]

mod failure;
mod handles;
mod last_resumed;
mod mailbox;
mod table;

pub mod events;
pub mod host;
pub mod jobs;
pub mod libraries;
pub mod pool;
pub mod stacks;
pub mod wait;
pub mod wake_fds;

/// Defines exports that run on the calling thread's host. A [`failure::Failure`] or a panic
/// becomes -1, with `CODE:message` as the reply.
macro_rules! host_calls {
    ($($(#[$meta:meta])* fn $name:ident($host:ident $(, $arg:ident: $type:ty)* $(,)?) $body:block)*) => {$(
        $(#[$meta])*
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(host: u32 $(, $arg: $type)*) -> i32 {
            crate::host::call(host, #[inline(always)] |$host| $body)
        }
    )*};
}
use host_calls;

/// # Safety
/// `start` must hold `len` bytes, unless `len` is 0.
unsafe fn buffer<'a>(start: *const u8, len: u32) -> &'a [u8] {
    match len {
        0 => &[],
        // SAFETY: the caller vouches for the bytes.
        _ => unsafe { std::slice::from_raw_parts(start, len as usize) },
    }
}
