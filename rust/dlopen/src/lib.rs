//! The native half of `@fermata/async/dlopen`: foreign calls that run as jobs, on the caller's
//! stack or on other threads, and C function pointers that reach TypeScript from all of them.
//!
//! The exports are private to the package: `ffi/dlopen/` is their only caller.
//!
//! # Frames that C may drop
//! A tail call may `longjmp` or throw over the frames between C and a callback, and a callback that
//! must not return drops all of its call's. So those frames own nothing while C runs above them,
//! and every function among them is `C-unwind`.

mod call;
mod callback;
mod cooperative;
mod door;
mod escape;
mod exceptions;
mod exports;
mod host;
mod inbox;
mod interface;
mod mailbox;
mod memory;
mod nonblocking;
mod ordinary;
mod registration;
mod signature;
mod sys;
mod thunks;

use call::foreign_call;
use cooperative::cooperative_call;

fermata_addon::library!(
    exports::EXPORTS,
    cooperative::EXPORTS,
    ordinary::EXPORTS,
    memory::EXPORTS,
    memory::VALUE_EXPORTS
);
fermata_internal::accept!();
fermata_extension::jobs!(foreign_call, cooperative_call);
