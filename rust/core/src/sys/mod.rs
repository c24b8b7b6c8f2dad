//! Every call to the operating system.
//!
//! A port provides:
//!
//! - `memory`: lazily committed mappings, guard regions, and a way to give pages back.
//! - `fd`: an fd that can be made readable, `poll`, and a readiness check that never blocks.
//! - `poller`: watching many fds from the event loop, and from a thread while the loop sleeps.
//! - `thread`: `errno`, and a hook that runs when a thread ends but not when the process does.
//! - `local`: the fastest thread-local storage there is.
//! - `fatal`: a report of each fault, abort or exit that ends the process, which it passes on.
//! - `signal_stack`: room for that report when a stack is full.
//! - `library`: shared libraries that are never unloaded.
//!
//! Descriptors are close-on-exec. Failures are `io::Error`s made from `errno`.

pub(crate) mod fatal;
mod fd;
mod library;
mod local;
pub(crate) mod memory;
mod poller;
pub(crate) mod signal_stack;
pub(crate) mod thread;

use std::io;

pub(crate) use fd::{
    CLOSED, READABLE, Readability, cancelled, fail_with, interrupted, poll, poll_now, readability,
};
pub use fd::{PollFd, SignalFd};
pub use library::Library;
pub(crate) use local::Local;
pub(crate) use poller::{Poller, Watched};

/// Turns a system call's -1 into its `errno`.
fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
