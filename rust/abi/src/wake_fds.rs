//! Wait fds that TypeScript can signal. The host owns them, so they close with it.

use fermata_core::sys::SignalFd;

use crate::failure::{Failure, Result};
use crate::host::{Host, host_calls};

host_calls! {
    /// Returns the fd, which is also its handle.
    fn wake_fd_open(host) {
        let signal = SignalFd::new().map_err(|error| Failure::new("OUT_OF_RESOURCES", error))?;
        let fd = signal.fd();
        host.wake_fds.borrow_mut().insert(fd, signal);
        Ok(fd)
    }

    fn wake_fd_signal(host, fd: i32) {
        host.with_wake_fd(fd, SignalFd::signal).map(|()| 0)
    }

    /// Returns 1 if it had been signalled.
    fn wake_fd_clear(host, fd: i32) {
        host.with_wake_fd(fd, SignalFd::clear).map(i32::from)
    }

    fn wake_fd_close(host, fd: i32) {
        host.with_wake_fd(fd, |_| host.driver.closing_fd(fd))?;
        host.wake_fds.borrow_mut().remove(&fd);
        Ok(0)
    }
}

impl Host {
    fn with_wake_fd<T>(&self, fd: i32, action: impl FnOnce(&SignalFd) -> T) -> Result<T> {
        self.wake_fds.borrow().get(&fd).map(action).ok_or_else(|| Failure::stale("fd", fd as u32))
    }
}
