//! One call's use of an fd: whether it would block, for how long, and the wait itself.

use std::ffi::{c_int, c_short};
use std::mem::zeroed;
use std::time::Duration;

use libc::{EAGAIN, EBADF, ECANCELED, ECONNABORTED, POLLIN, POLLNVAL, POLLOUT, pollfd};

use super::errno::{Result, check};
use super::scope::Scope;
use super::wait::{Deadline, Retries};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    In,
    Out,
}

/// An fd of the library's. It may be invalid, or be closed at any pause.
#[derive(Clone, Copy)]
pub(super) struct Fd(pub(super) c_int);

/// What an fd is open on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct File {
    /// One of the `S_IF` values, or 0 for an eventfd and its like.
    pub(super) kind: libc::mode_t,
    inode: (u64, u64),
}

/// Does the waiting of one call, asking the system only for what turns out to be needed.
pub(super) struct Waiter<'a> {
    pub(super) scope: &'a Scope,
    pub(super) fd: Fd,
    direction: Direction,
    is_blocking: Option<bool>,
    file: Option<File>,
    deadline: Option<Deadline>,
    pub(super) retries: Retries,
}

impl Fd {
    pub(super) fn flags(self) -> Result<c_int> {
        // SAFETY: it takes no pointer.
        check(unsafe { libc::fcntl(self.0, libc::F_GETFL) }).map(|flags| flags as c_int)
    }

    pub(super) fn set_flags(self, flags: c_int) -> Result<()> {
        // SAFETY: it takes no pointer.
        check(unsafe { libc::fcntl(self.0, libc::F_SETFL, flags) }).map(drop)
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
        Ok(File { kind: status.st_mode & libc::S_IFMT, inode: (status.st_dev, status.st_ino) })
    }

    /// A socket's option whose value is an `int`.
    pub(super) fn option(self, name: c_int) -> Result<c_int> {
        self.option_as(name, 0)
    }

    pub(super) fn is_stream(self) -> bool {
        self.option(libc::SO_TYPE) == Ok(libc::SOCK_STREAM)
    }

    /// Which of these events it has now, or errors.
    pub(super) fn events(self, events: c_short) -> Result<c_short> {
        let mut entry = pollfd { fd: self.0, events, revents: 0 };
        // SAFETY: there is one entry.
        match check(unsafe { libc::poll(&mut entry, 1, 0) }) {
            Ok(_) | Err(libc::EINTR) => Ok(entry.revents),
            Err(error) => Err(error),
        }
    }

    /// When a socket's wait that starts now would time out.
    fn deadline(self, direction: Direction) -> Deadline {
        let name = if direction == Direction::In { libc::SO_RCVTIMEO } else { libc::SO_SNDTIMEO };
        let limit = self.option_as(name, libc::timeval { tv_sec: 0, tv_usec: 0 }).ok();
        let limit = limit.map(|it| Duration::new(it.tv_sec as u64, it.tv_usec as u32 * 1000));
        limit.filter(|limit| !limit.is_zero()).map_or(Deadline::NEVER, Deadline::after)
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
    /// Whether it is on a disk, for which there is no waiting but the plain call's.
    pub(super) fn is_stored(self) -> bool {
        [libc::S_IFREG, libc::S_IFDIR, libc::S_IFBLK].contains(&self.kind)
    }
}

impl<'a> Waiter<'a> {
    pub(super) fn new(scope: &'a Scope, fd: Fd, direction: Direction) -> Self {
        let retries = Retries::default();
        Self { scope, fd, direction, is_blocking: None, file: None, deadline: None, retries }
    }

    /// For a call whose flags may say `MSG_DONTWAIT`.
    pub(super) fn with_flags(self, flags: c_int) -> Self {
        Self { is_blocking: (flags & libc::MSG_DONTWAIT != 0).then_some(false), ..self }
    }

    /// For an fd that has a time limit of some other kind than a socket's.
    pub(super) fn until(self, deadline: Deadline) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    pub(super) fn is_blocking(&mut self) -> bool {
        *self.is_blocking.get_or_insert_with(|| self.fd.is_blocking())
    }

    /// Comes before the first try, so that even an fd that is always ready neither starves the
    /// event loop nor outlasts an abort. An aborted call may still say goodbye to its peer.
    pub(super) fn begin(&mut self) -> Result<()> {
        let scope = self.scope;
        if scope.is_turn_over() && self.is_blocking() && !self.file()?.is_stored() {
            self.across_pause(|_| scope.give_way())?;
            if scope.refuses() {
                return Err(ECANCELED);
            }
        }
        if self.direction == Direction::In && scope.is_aborted.get() {
            // Any other kind of file is not this call's to refuse yet.
            self.fd.option(libc::SO_TYPE).map_or(Ok(()), |_| self.refuse())?;
        }
        Ok(())
    }

    /// Fails if the call is aborted. A socket that does not block seems to have lost its
    /// connection, so that the library does not use it again with an answer still to come.
    pub(super) fn refuse(&mut self) -> Result<()> {
        match self.scope.refuses() {
            true if self.is_blocking() => Err(ECANCELED),
            true => Err(ECONNABORTED),
            false => Ok(()),
        }
    }

    /// Waits until the fd is ready, and gives its events. Fails with `EAGAIN` where the plain call
    /// would: if it does not block, or when its time is up.
    pub(super) fn wait(&mut self) -> Result<c_short> {
        if !self.is_blocking() {
            return self.refuse().and(Err(EAGAIN));
        }
        let events = if self.direction == Direction::In { POLLIN } else { POLLOUT };
        let mut fds = [pollfd { fd: self.fd.0, events, revents: 0 }];
        let deadline = self.deadline();
        match self.across_pause(|it| it.retries.wait(it.scope, &mut fds, deadline))?? {
            true if fds[0].revents & POLLNVAL != 0 => Err(EBADF),
            true => Ok(fds[0].revents),
            false => Err(EAGAIN),
        }
    }

    /// Tries until the outcome is anything but `EAGAIN`.
    pub(super) fn retry<T>(&mut self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            match attempt() {
                Err(EAGAIN) => self.wait()?,
                outcome => return outcome,
            };
        }
    }

    /// What the fd was open on when this was first asked.
    fn file(&mut self) -> Result<File> {
        let file = self.file.map_or_else(|| self.fd.file(), Ok)?;
        Ok(*self.file.insert(file))
    }

    fn deadline(&mut self) -> Deadline {
        *self.deadline.get_or_insert_with(|| self.fd.deadline(self.direction))
    }

    /// A blocked thread holds on to its file, but a paused call has only the fd's number, which
    /// may be closed and given to another file meanwhile. That one's data must not be touched.
    fn across_pause<T>(&mut self, pause: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let before = self.file()?;
        let outcome = pause(self);
        if self.fd.file()? == before { Ok(outcome) } else { Err(EBADF) }
    }
}
