//! The library that `@fermata/async` loads.
//!
//! Its exports are private to the package: `ffi/symbols.ts` is their only caller, and must be of
//! the same build. Each takes and returns integers, so that it can be a V8 fast call. What does not
//! fit goes through the [`mailbox`]. Job libraries get the stable [`table`] instead.
//!
//! # Safety
//! A buffer argument holds at least as many bytes as the length that follows it.

mod event_loop;
mod failure;
mod host;
mod jobs;
mod last_resumed;
mod libraries;
mod mailbox;
mod pool;
mod resume;
mod slots;
mod stacks;
mod table;
mod wait;
mod wake_fds;

fermata_addon::library!(
    host::EXPORTS,
    jobs::EXPORTS,
    libraries::EXPORTS,
    pool::EXPORTS,
    resume::EXPORTS,
    slots::EXPORTS,
    stacks::EXPORTS,
    wait::EXPORTS,
    wake_fds::EXPORTS,
);

/// Declares exports that run on the calling thread's host. A [`failure::Failure`] or a panic
/// becomes -1, with `CODE:message` as the reply.
macro_rules! host_calls {
    ($($(#[$meta:meta])* fn $name:ident($host:ident $(, $arg:ident: $type:ty)* $(,)?) $body:block)*) => {
        fermata_addon::exports! {
            prefix "fermata_";
            $(
                $(#[$meta])*
                fn $name(host: u32 $(, $arg: $type)*) {
                    crate::host::call(host, #[inline(always)] |$host| $body)
                }
            )*
        }
    };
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
