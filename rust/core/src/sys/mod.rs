//! Every call to the operating system. `unix` and `windows` each provide:
//!
//! - `memory`: mappings that cost memory only once touched, guards, a way to give pages back,
//!   and how much more may be mapped.
//! - `fd`: an fd that can be made readable, `poll`, and a readiness check that never blocks.
//! - `poller`: watching many fds from the event loop, and from a thread while the loop sleeps.
//! - `thread`: a thread's last error, and a pointer for each thread with a hook that runs when the
//!   thread ends, but not when the process does.
//! - `fatal`: a report of each fault, abort or exit that ends the process, which it passes on.
//! - `signal_stack`: a stack for that report when a job's stack is full.
//! - `stderr`: a write that is safe in a signal handler.
//! - `library`: shared libraries that are never unloaded.
//!
//! No child process inherits an fd. Failures are `io::Error`s with the system's code.

mod local;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod os;

use std::io;

pub(crate) use local::Local;
pub(crate) use os::fd::{
    CLOSED, READABLE, UNASKED, WRITABLE, cancelled, fail_with, interrupted, poll, poll_fd,
    poll_now, readability,
};
pub use os::fd::{PollFd, SignalFd};
pub use os::library::Library;
pub(crate) use os::poller::Poller;
pub(crate) use os::stderr::write_error;
pub(crate) use os::{fatal, memory, signal_stack, thread};

/// A file descriptor. On Windows it is a `HANDLE` or a `SOCKET`, of which only 32 bits ever count.
pub type RawFd = std::ffi::c_int;

/// What a read from an fd would meet right now.
pub(crate) enum Readability {
    WouldBlock,
    Readable,
    /// Hung up or failed, with nothing left: it stays "readable" for good.
    Exhausted,
    /// It cannot be asked, most likely because it is closed.
    Failed(io::Error),
}

/// What a [`Poller`] made of an fd.
#[derive(PartialEq, Eq)]
pub(crate) enum Watched {
    /// It knew that very file, or cannot tell, as on Windows.
    Again,
    Anew,
    /// It is always ready, as a regular file is.
    Never,
}
