//! System calls that inspect an fd.

use std::ffi::{c_int, c_short};
use std::mem::zeroed;
use std::time::Duration;

use libc::{POLLIN, POLLOUT, pollfd};

use super::errno::{Result, check};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    In,
    Out,
}

/// One of the library's fds. It may be invalid, or be closed during any pause.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Fd(pub(super) c_int);

/// What an fd is open on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct File {
    /// One of the `S_IF` values, or 0 for an anonymous inode such as an eventfd.
    pub(super) kind: libc::mode_t,
    pub(super) inode: (u64, u64),
    device: libc::dev_t,
}

impl Direction {
    pub(super) fn event(self) -> c_short {
        if self == Self::In { POLLIN } else { POLLOUT }
    }
}

impl Fd {
    pub(super) fn flags(self) -> Result<c_int> {
        // SAFETY: it takes no pointer.
        check(unsafe { libc::fcntl(self.0, libc::F_GETFL) }).map(|flags| flags as c_int)
    }

    /// Runs `call` with `O_NONBLOCK` added to the fd's current `flags`. Other threads and processes
    /// that share the fd can see the change.
    pub(super) fn without_blocking<T>(
        self,
        flags: c_int,
        call: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        // SAFETY: it takes no pointer.
        let set = |flags: c_int| check(unsafe { libc::fcntl(self.0, libc::F_SETFL, flags) });
        set(flags | libc::O_NONBLOCK)?;
        let outcome = call();
        set(flags).and(outcome)
    }

    pub(super) fn is_blocking(self) -> bool {
        self.flags().is_ok_and(|flags| flags & libc::O_NONBLOCK == 0)
    }

    pub(super) fn file(self) -> Result<File> {
        // SAFETY: all zeros is a valid `stat`, and it is writable.
        let status = unsafe {
            let mut status: libc::stat = zeroed();
            check(libc::fstat(self.0, &mut status))?;
            status
        };
        let (kind, inode) = (status.st_mode & libc::S_IFMT, (status.st_dev, status.st_ino));
        Ok(File { kind, inode, device: status.st_rdev })
    }

    /// A socket's option whose value is an `int`.
    pub(super) fn option(self, name: c_int) -> Result<c_int> {
        self.option_as(name, 0)
    }

    pub(super) fn is_stream(self) -> bool {
        self.option(libc::SO_TYPE) == Ok(libc::SOCK_STREAM)
    }

    /// Whether it is a socket from `socketpair`: a local one with no name at either end.
    pub(super) fn is_one_of_pair(self) -> bool {
        [libc::getsockname, libc::getpeername].iter().all(|get_name| {
            // SAFETY: all zeros is a valid address, and it is writable and has that size.
            unsafe {
                let (mut name, mut size) =
                    (zeroed::<libc::sockaddr>(), size_of::<libc::sockaddr>() as _);
                get_name(self.0, &mut name, &mut size) == 0
                    && c_int::from(name.sa_family) == libc::AF_UNIX
                    && size as usize == size_of::<libc::sa_family_t>()
            }
        })
    }

    /// How many bytes it has to read, if it can tell.
    pub(super) fn unread(self) -> usize {
        let mut count: c_int = 0;
        // SAFETY: it writes one `int`.
        check(unsafe { libc::ioctl(self.0, libc::FIONREAD, &mut count) })
            .map_or(0, |_| count as usize)
    }

    /// The contents of the fd's `/proc/self/fdinfo` file.
    pub(super) fn info(self) -> Option<String> {
        std::fs::read_to_string(format!("/proc/self/fdinfo/{}", self.0)).ok()
    }

    /// Which of these events are ready now, and any error events.
    pub(super) fn events(self, events: c_short) -> Result<c_short> {
        let mut entry = pollfd { fd: self.0, events, revents: 0 };
        // SAFETY: there is one entry.
        match check(unsafe { libc::poll(&mut entry, 1, 0) }) {
            Ok(_) | Err(libc::EINTR) => Ok(entry.revents),
            Err(error) => Err(error),
        }
    }

    /// How long a socket's wait may last.
    pub(super) fn timeout(self, direction: Direction) -> Option<Duration> {
        let name = if direction == Direction::In { libc::SO_RCVTIMEO } else { libc::SO_SNDTIMEO };
        let limit = self.option_as(name, libc::timeval { tv_sec: 0, tv_usec: 0 }).ok();
        let limit = limit.map(|it| Duration::new(it.tv_sec as u64, it.tv_usec as u32 * 1000));
        limit.filter(|limit| !limit.is_zero())
    }

    /// `T` must be made of integers.
    fn option_as<T: Copy>(self, name: c_int, mut value: T) -> Result<T> {
        let (place, mut size) = ((&raw mut value).cast(), size_of::<T>() as libc::socklen_t);
        // SAFETY: the value is writable and has that size, and any bytes make a valid one.
        check(unsafe { libc::getsockopt(self.0, libc::SOL_SOCKET, name, place, &mut size) })?;
        Ok(value)
    }
}

impl File {
    /// Whether the file is on a disk, and so cannot be polled.
    pub(super) fn is_stored(self) -> bool {
        [libc::S_IFREG, libc::S_IFDIR, libc::S_IFBLK].contains(&self.kind)
    }

    /// Whether the file is the slave end of a pseudoterminal.
    pub(super) fn is_pseudoterminal(self) -> bool {
        (136..=143).contains(&libc::major(self.device))
    }

    pub(super) fn is_terminal_master(self) -> bool {
        self.device == libc::makedev(5, 2)
    }
}
