//! The native half of `@fermata/async/dlopen`: foreign calls that run as jobs, and C function
//! pointers that reach TypeScript from wherever they are called.
//!
//! The exports are private to the package: `ffi/dlopen/native.ts` is their only caller.
//!
//! # Safety
//! A buffer argument holds at least as many bytes as the length that follows it.

mod call;
mod callback;
mod exceptions;
mod exports;
mod host;
mod mailbox;
mod relay;
mod signature;
mod sys;
mod thunks;

use call::foreign_call;

fermata_extension::jobs!(foreign_call);
