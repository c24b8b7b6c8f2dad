//! Waiting for fds, or for a time.

use std::ffi::c_int;
use std::io;
use std::time::Duration;

use crate::PollFd;
use crate::job::{block_pause_if_panicking, pinned};
use crate::sys::api;

/// `poll(2)` that pauses the job. Gives how many of `fds` have events, or 0 after the timeout,
/// which is rounded up to milliseconds. With no fds, it is a sleep.
///
/// It fails with `ECANCELED` if the job is cancelled, and with `EINTR` if a [`Waker`](crate::Waker)
/// of the job is fired. Where the job [cannot pause](crate::can_pause), it is the plain call.
pub fn poll(fds: &mut [PollFd], timeout: Option<Duration>) -> io::Result<usize> {
    let in_milliseconds = |time: Duration| time.as_nanos().div_ceil(1_000_000).try_into();
    let timeout = timeout.map_or(-1, |time| in_milliseconds(time).unwrap_or(c_int::MAX));
    let _block = block_pause_if_panicking();
    // SAFETY: the pointer and length are a slice's. A failure pins the stack.
    let ready = unsafe { (api().poll)(fds.as_mut_ptr(), fds.len(), timeout) };
    ready.try_into().map_err(|_| pinned(io::Error::last_os_error()))
}
