//! Every call to the operating system. `unix` and `windows` each provide:
//!
//! - `OsThread`: what another thread is doing, and on Linux a [`Sample`] of where it is.
//! - `PageReader`: a copy of memory that may be unmapped at any moment.
//! - `Unwinder` and `symbolize`: a stack's return addresses, and their functions and lines.
//! - `describe_fd`: what an fd is connected to.
//! - `Signals`: a signal's arrivals, for a thread to wait for.
//!
//! Where a system cannot provide something, the result is empty.

mod memory;
#[cfg(not(all(unix, any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod no_unwinder;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod os;
mod types;

pub(crate) use memory::Memory;
#[cfg(not(all(unix, any(target_arch = "x86_64", target_arch = "aarch64"))))]
pub(crate) use no_unwinder::Unwinder;
#[cfg(all(unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
pub(crate) use os::Unwinder;
pub(crate) use os::{OsThread, Signals, describe_fd, symbolize};
pub(crate) use types::{Library, Registers, RunState, Sample, Symbol, SystemCall, Usage};

impl OsThread {
    /// Where the thread is, whether it sleeps or computes.
    pub(crate) fn sample_either(&self, stack: &std::ops::Range<usize>) -> Option<Sample> {
        let is_computing = self.usage().state != RunState::Asleep;
        self.sample(stack, is_computing).or_else(|| self.sample(stack, !is_computing))
    }
}
