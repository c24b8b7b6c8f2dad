//! The errors that an aborted call sees.
//!
//! With `Abort::Interrupt`, each wait fails in a way that its manual page allows:
//!
//! - Reading or writing a connection: `ECONNRESET`.
//! - `connect`: `ETIMEDOUT`.
//! - `accept`, a datagram socket or a terminal: `EINTR`, and then `ECONNABORTED`, `ECONNREFUSED` or
//!   `EIO` respectively.
//! - A pipe: `EINTR`, and then end of file, or `EPIPE` with no signal.
//! - `poll`, `select` or `epoll_wait` on any of those: the fd is ready, and its next use fails. For
//!   `epoll_wait` this needs `/proc`, and skips `EPOLLONESHOT` entries.
//! - A sleep, or a poll of no fds: `EINTR`, and then it ends early.
//! - An eventfd, a child process, a file lock or any other poll: `EINTR`.
//! - `getaddrinfo`: `EAI_AGAIN`. The lookup finishes on another thread.
//!
//! With `Abort::Force`, those waits fail with `ECANCELED`, except that:
//!
//! - A non-blocking stream is ready in `poll` and `select`, and using it gives `ECONNABORTED`.
//! - `getaddrinfo` returns `EAI_SYSTEM`, with `ECANCELED` in `errno`.
//!
//! The fd itself is unchanged, and other calls can use it. File I/O and writes that need no wait
//! still work. `refusals.rs` slows down a library that keeps retrying.
//!
//! `Abort::Interrupt` never breaks an eventfd, or a non-blocking pipe or socket pair. Libraries use
//! those to wake themselves, and libuv, tokio and libzmq end the process if that fails.

use std::ffi::c_int;

use libc::{ECONNABORTED, ECONNREFUSED, ECONNRESET, EIO, EPIPE};
use libc::{EPOLLIN, EPOLLONESHOT, EPOLLOUT, epoll_event};

use super::descriptor::Fd;

/// The error for an aborted read, write or accept on `fd`. `None` if it can only get `EINTR`.
///
/// For a read, `EPIPE` stands for the end of the file.
pub(super) fn error_of(fd: Fd, is_blocking: bool) -> Option<c_int> {
    match fd.file().ok()?.kind {
        libc::S_IFSOCK if fd.option(libc::SO_ACCEPTCONN) == Ok(1) => {
            is_blocking.then_some(ECONNABORTED)
        }
        libc::S_IFSOCK if !is_blocking && fd.is_one_of_pair() => None,
        libc::S_IFSOCK if fd.option(libc::SO_TYPE) == Ok(libc::SOCK_DGRAM) => Some(ECONNREFUSED),
        libc::S_IFSOCK => Some(ECONNRESET),
        libc::S_IFIFO => is_blocking.then_some(EPIPE),
        libc::S_IFCHR => is_blocking.then_some(EIO),
        _ => None,
    }
}

/// What an epoll set is waiting for.
pub(super) struct EpollSet {
    pub(super) is_empty: bool,
    /// A ready event for each fd that can break. The fd's next use reports the error.
    pub(super) breakable: Vec<epoll_event>,
}

impl EpollSet {
    /// `None` without `/proc`.
    pub(super) fn of(set: Fd) -> Option<Self> {
        let info = set.info()?;
        let members: Vec<_> = info.lines().filter_map(member).collect();
        let ready = |&(fd, events, data, inode): &(Fd, u32, u64, u64)| {
            // The kernel would still deliver a one-shot member's event later.
            let is_once = events & EPOLLONESHOT as u32 != 0;
            (!is_once && fd.file().ok()?.inode.1 == inode).then_some(())?;
            error_of(fd, fd.is_blocking())?;
            Some(epoll_event { events: events & WAYS, u64: data })
        };
        let breakable = members.iter().filter_map(ready).collect();
        Some(Self { is_empty: members.is_empty(), breakable })
    }
}

const WAYS: u32 = (EPOLLIN | EPOLLOUT) as u32;

/// The fd, events, data and inode of a member that waits to read or write, from a line such as
/// `tfd: 5 events: 19 data: 5  pos:0 ino:2b7f sdev:9`.
fn member(line: &str) -> Option<(Fd, u32, u64, u64)> {
    let field = |name, radix| {
        let value = line.split_once(name)?.1.split_whitespace().next()?;
        u64::from_str_radix(value, radix).ok()
    };
    let events = Some(field("events:", 16)? as u32).filter(|events| events & WAYS != 0)?;
    Some((Fd(field("tfd:", 10)? as c_int), events, field("data:", 16)?, field("ino:", 16)?))
}
