//! Reads and writes pipes, terminals, eventfds and other devices with non-blocking attempts.
//!
//! An fd's flags are shared with other threads and processes, so changing them is the last resort.

use std::ffi::{CString, c_int, c_long};
use std::mem::zeroed;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use libc::{EAGAIN, O_ACCMODE, O_NONBLOCK, S_IFCHR, S_IFIFO, S_IFSOCK, iovec};

use super::buffers::{first, total};
use super::descriptor::{Direction, Fd, File};
use super::errno::{Result, check};
use super::runner::Runner;
use super::wait::Deadline;
use super::waiter::{Step, Waiter};

/// A blocking fd and a direction. Buffers must be writable for a read, and readable for a write.
#[derive(Clone, Copy)]
struct Device {
    fd: Fd,
    file: File,
    flags: c_int,
    direction: Direction,
}

/// `readv` or `writev` on a file that is not on a disk. `None` if the plain call cannot block.
///
/// # Safety
/// The buffers must suit the direction.
pub(super) unsafe fn transfer(
    runner: Runner,
    (fd, file): (Fd, File),
    buffers: &[iovec],
    direction: Direction,
) -> Option<Result<usize>> {
    let (flags, is_reading) = (fd.flags().ok()?, direction == Direction::In);
    let other_way = if is_reading { libc::O_WRONLY } else { libc::O_RDONLY };
    (flags & O_ACCMODE != other_way && flags & O_NONBLOCK == 0).then_some(())?;
    let device = Device { fd, file, flags, direction };
    let mut waiter = match file.kind {
        S_IFSOCK => Waiter::for_socket(runner, fd, direction),
        _ => Waiter::for_file(runner, fd, direction),
    };
    // SAFETY: the caller vouches for the buffers, and each try gets a part of them.
    let outcome = unsafe {
        match (file.kind == S_IFCHR).then(|| terminal_settings(fd)).flatten() {
            // A pseudoterminal's master reports the settings of its slave.
            Some(settings) if is_reading && !file.is_terminal_master() => {
                device.read_terminal(&mut waiter, &settings, buffers)
            }
            Some(_) if !is_reading => {
                waiter.transfer(buffers, |_, rest, _| device.try_terminal(rest).map(Step::Some))
            }
            _ => waiter.transfer(buffers, |_, rest, _| device.attempt(rest)),
        }
    };
    // This is how an abort breaks a pipe.
    Some(if is_reading && file.kind == S_IFIFO && outcome == Err(libc::EPIPE) {
        Ok(0)
    } else {
        outcome
    })
}

impl Device {
    unsafe fn attempt(self, buffers: &[iovec]) -> Result<Step> {
        let is_stream = [S_IFIFO, S_IFSOCK].contains(&self.file.kind);
        let is_writing = self.direction == Direction::Out;
        // SAFETY: the caller vouches for the buffers.
        let count = unsafe {
            match self.try_nowait(buffers) {
                Some(outcome) => outcome,
                // A pipe that is ready is only sure to have this much room.
                None if is_stream && is_writing && self.is_ready()? => {
                    self.plain(self.fd, &first(buffers, libc::PIPE_BUF))
                }
                None if self.is_ready()? && !(is_writing && self.would_overflow(buffers)) => {
                    self.plain(self.fd, buffers)
                }
                // `poll` reports neither a FIFO that never had a writer, nor space in the last
                // page.
                None if self.file.kind == S_IFIFO => {
                    self.try_reopened(buffers).unwrap_or(Err(EAGAIN))
                }
                None => Err(EAGAIN),
            }
        }?;
        Ok(if is_stream && is_writing { Step::Some(count) } else { Step::Last(count) })
    }

    /// Reads as the kernel's line discipline does, honouring `VMIN` and `VTIME`.
    unsafe fn read_terminal(
        self,
        waiter: &mut Waiter,
        settings: &libc::termios,
        buffers: &[iovec],
    ) -> Result<usize> {
        let (least, time) = match settings.c_lflag & libc::ICANON {
            0 => (settings.c_cc[libc::VMIN].into(), settings.c_cc[libc::VTIME].into()),
            _ => (1_usize, 0_u64),
        };
        let limit = || Deadline::after(Duration::from_millis(100 * time));
        if least == 0 {
            waiter.set_deadline(limit());
        }
        let wanted = least.min(total(buffers));
        let outcome = waiter.transfer(buffers, |waiter, rest, done| {
            let is_ready = self.is_ready()?;
            let unread = if least > 1 { self.fd.unread() } else { 0 };
            if !is_ready && unread < wanted.max(1) {
                // Without a timer, `poll` waits for `VMIN` bytes even if fewer are asked for.
                let is_unheard = time == 0 && wanted < least;
                return if is_unheard {
                    waiter.wait_briefly().and(Ok(Step::Again))
                } else {
                    Err(EAGAIN)
                };
            }
            let part = if unread > 0 { &first(rest, unread) } else { rest };
            // SAFETY: the caller vouches for the buffers.
            let count = unsafe { self.plain(self.fd, part) }?;
            if done + count >= wanted || time == 0 {
                return Ok(Step::Last(count));
            }
            waiter.set_deadline(limit());
            Ok(Step::Some(count))
        });
        if outcome == Err(EAGAIN) { Ok(0) } else { outcome }
    }

    /// Attempts a write. A ready terminal may accept only one byte, and does not support
    /// `RWF_NOWAIT`.
    unsafe fn try_terminal(self, buffers: &[iovec]) -> Result<usize> {
        // SAFETY: the caller vouches for the buffers.
        unsafe {
            // Reopening a serial line would change its signals, and reopening a master would create
            // a new one.
            let reopened = self.file.is_pseudoterminal().then(|| self.try_reopened(buffers));
            let flagged = || self.fd.without_blocking(self.flags, || self.plain(self.fd, buffers));
            reopened.flatten().unwrap_or_else(flagged)
        }
    }

    /// Attempts the transfer with `RWF_NOWAIT`. `None` if the file does not support that.
    unsafe fn try_nowait(self, buffers: &[iovec]) -> Option<Result<usize>> {
        const RWF_NOWAIT: c_long = 8;
        // Some devices would give less than the plain call does.
        (self.file.kind != S_IFCHR).then_some(())?;
        let call =
            if self.direction == Direction::In { libc::SYS_preadv2 } else { libc::SYS_pwritev2 };
        let (fd, start, count) = (c_long::from(self.fd.0), buffers.as_ptr(), buffers.len());
        // SAFETY: the caller vouches for the buffers. The offset -1 means the current position.
        match check(unsafe { libc::syscall(call, fd, start, count, -1_i64, 0_i64, RWF_NOWAIT) }) {
            // Older kernels and named pipes do not support it, and a sandbox may forbid it.
            Err(libc::EOPNOTSUPP | libc::ENOSYS | libc::EPERM | libc::EACCES) => None,
            outcome => Some(outcome),
        }
    }

    /// Attempts the transfer on a reopened fd, which has its own flags. `None` if reopening fails.
    unsafe fn try_reopened(self, buffers: &[iovec]) -> Option<Result<usize>> {
        let path = CString::new(format!("/proc/self/fd/{}", self.fd.0)).ok()?;
        let way = if self.direction == Direction::In { libc::O_RDONLY } else { libc::O_WRONLY };
        let flags = way | O_NONBLOCK | libc::O_NOCTTY | libc::O_CLOEXEC;
        // SAFETY: the path is a C string, the new fd has no other owner, and the caller vouches for
        // the buffers.
        unsafe {
            let own = OwnedFd::from_raw_fd(check(libc::open(path.as_ptr(), flags)).ok()? as c_int);
            Some(self.plain(Fd(own.as_raw_fd()), buffers))
        }
    }

    /// An eventfd that is ready has room for 1, and a write of more may block still.
    unsafe fn would_overflow(self, buffers: &[iovec]) -> bool {
        let value = match buffers {
            // SAFETY: the caller vouches for the bytes.
            [one] if self.file.kind == 0 && one.iov_len == 8 && !one.iov_base.is_null() => unsafe {
                one.iov_base.cast::<u64>().read_unaligned()
            },
            _ => return false,
        };
        let count = || {
            let info = self.fd.info()?;
            let count = info.lines().find_map(|line| line.strip_prefix("eventfd-count:"))?;
            u64::from_str_radix(count.trim(), 16).ok()
        };
        (2..u64::MAX).contains(&value) && count().is_some_and(|count| count >= u64::MAX - value)
    }

    fn is_ready(self) -> Result<bool> {
        Ok(self.fd.events(self.direction.event())? != 0)
    }

    unsafe fn plain(self, fd: Fd, buffers: &[iovec]) -> Result<usize> {
        let call = if self.direction == Direction::In { libc::readv } else { libc::writev };
        // SAFETY: the caller vouches for the buffers.
        check(unsafe { call(fd.0, buffers.as_ptr(), buffers.len() as c_int) })
    }
}

/// `None` if the fd is not a terminal.
fn terminal_settings(fd: Fd) -> Option<libc::termios> {
    // SAFETY: all zeros is a valid `termios`, and it is writable.
    unsafe {
        let mut settings = zeroed();
        check(libc::tcgetattr(fd.0, &mut settings)).ok().map(|_| settings)
    }
}
