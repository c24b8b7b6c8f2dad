//! The library that `@fermata/async` loads.
//!
//! Its exports are private to the package: `ffi/symbols.ts` is their only caller, and must be of
//! the same build. Each takes and returns integers, so that it can be a V8 fast call. What does not
//! fit goes through the [`mailbox`]. Job libraries get the stable [`table`] instead.
//!
//! # Safety
//! A buffer argument holds at least as many bytes as the length that follows it.

mod buffer;
mod diagnostics;
mod event_loop;
mod failure;
mod functions;
mod host;
mod host_stacks;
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
    diagnostics::EXPORTS,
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
