//! The native half of `@fermata/async/dlopen`: foreign calls that run on the caller's stack, on a
//! fiber or on another thread, and C function pointers that reach TypeScript from all of them.
//!
//! The exports are private to the package: `ffi/dlopen/` is their only caller. Each returns an
//! integer, and -1 for a failure. An address comes as its halves, and is left in the mailbox's
//! first value. A string is a buffer that ends in a NUL.
//!
//! Imports point one way: `call` and `library`, `host`, `callback`, `isolate`, `types`, the rest.
//!
//! # Frames that C may drop
//! A tail call may `longjmp` or throw over the frames between C and a callback, and a callback that
//! must not return drops all of its call's. So those frames own nothing while C runs above them,
//! and every function among them is `C-unwind`.

mod call;
mod callback;
mod dispatcher;
mod escape;
mod exceptions;
mod handlers;
mod host;
mod isolate;
mod library;
mod mailbox;
mod pointer;
mod string_buffer;
mod sys;
mod types;

use call::fiber::{cooperative_call, foreign_call};
use call::thread::thread_call;

fermata_addon::library!(
    host::EXPORTS,
    library::EXPORTS,
    handlers::EXPORTS,
    call::suspending::EXPORTS,
    call::thread::EXPORTS,
    call::nonblocking::EXPORTS,
    call::ordinary::EXPORTS,
    pointer::EXPORTS,
    pointer::VALUE_EXPORTS
);
fermata_internal::accept!();
fermata_extension::jobs!(foreign_call, cooperative_call, thread_call);
