//! A context's wait fds, and who cleans each up.

use std::ffi::c_void;

use super::WaitContext;
use crate::sys::RawFd;

/// Called for an fd that is still set when its context is freed.
pub type CleanupFn = unsafe extern "C" fn(
    wait: *const WaitContext,
    key: *const c_void,
    fd: RawFd,
    data: *mut c_void,
);

/// One wait fd.
pub type WaitFd = fermata_internal::WaitFd<FdOwner>;

pub(super) type Fds = fermata_internal::WaitFds<FdOwner>;

/// Who set a wait fd, and so who cleans it up.
#[derive(Clone, Copy, Debug)]
pub enum FdOwner {
    /// C, with or without a cleanup routine.
    Native(Option<CleanupFn>),
    /// The host, which knows it by this number.
    Host(u32),
    /// The context itself, for its wakers.
    Context,
}
