mod c_runtime;
pub(crate) mod fatal;
pub(super) mod fd;
pub(super) mod library;
mod listener;
pub(crate) mod memory;
mod object;
pub(super) mod poller;
pub(super) mod stderr;
pub(crate) mod thread;

use std::io;

/// An overflow is reported on the stack's own reserve, so a thread needs no signal stack.
pub(crate) mod signal_stack {
    pub(crate) struct SignalStack;

    impl SignalStack {
        pub(crate) fn ensure() -> std::io::Result<Option<Self>> {
            Ok(None)
        }
    }
}

/// Turns a system call's `FALSE` into its error.
fn check(result: windows_sys::core::BOOL) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
