//! Emulates blocking reads and writes with non-blocking attempts. Sockets use `MSG_DONTWAIT`; other
//! files go to [devices](super::devices).

use std::ffi::c_int;

use libc::{EAGAIN, MSG_DONTWAIT, POLLERR, iovec, msghdr};

use super::buffers::{buffers, message, total, with_buffers};
use super::descriptor::{Direction, Fd};
use super::errno::{Result, check};
use super::runner::Runner;
use super::waiter::{Step, Waiter};
use super::{devices, history, stored};

/// `readv`. `None` falls back to the plain call.
///
/// # Safety
/// The buffers must be writable.
pub(super) unsafe fn read(runner: Runner, fd: Fd, buffers: &[iovec]) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for the buffers.
    unsafe {
        let as_socket = || receive(runner, fd, &mut message(buffers), 0, Wants::Bytes);
        by_kind(runner, fd, buffers, Direction::In, as_socket)
    }
}

/// `writev`. `None` falls back to the plain call.
///
/// # Safety
/// The buffers must be readable.
pub(super) unsafe fn write(runner: Runner, fd: Fd, buffers: &[iovec]) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for the buffers.
    unsafe {
        by_kind(runner, fd, buffers, Direction::Out, || send(runner, fd, &message(buffers), 0))
    }
}

/// Chooses the method by the kind of file. A sandbox may forbid socket calls, so they are made only
/// on an fd that was seen to be a socket. If they are denied, the socket is treated as a pipe.
///
/// # Safety
/// The buffers must suit the direction.
unsafe fn by_kind(
    runner: Runner,
    fd: Fd,
    buffers: &[iovec],
    direction: Direction,
    as_socket: impl Fn() -> Option<Result<usize>>,
) -> Option<Result<usize>> {
    (total(buffers) > 0).then_some(())?;
    let is_unfit = |outcome: &Option<Result<usize>>| {
        matches!(outcome, Some(Err(libc::ENOTSOCK | libc::EPERM | libc::EACCES | libc::ENOSYS)))
    };
    let try_socket = || Some(as_socket()).filter(|outcome| !is_unfit(outcome));
    // A signal handler may get here on a thread, where it must not allocate.
    let has_history = runner.scope().is_some();
    let was_socket = has_history && history::was_socket(fd);
    if was_socket && let Some(outcome) = try_socket() {
        return outcome;
    }
    let file = fd.file().ok()?;
    let is_socket = file.kind == libc::S_IFSOCK;
    if has_history && is_socket != was_socket {
        history::note_socket(fd, is_socket);
    }
    if is_socket
        && !was_socket
        && let Some(outcome) = try_socket()
    {
        return outcome;
    }
    // SAFETY: the caller vouches for the buffers.
    unsafe {
        match direction {
            _ if !file.is_stored() => devices::transfer(runner, (fd, file), buffers, direction),
            Direction::In => stored::read(runner.scope()?, fd.0, buffers, None),
            Direction::Out => None,
        }
    }
}

/// What the caller of [`receive`] is going to look at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wants {
    /// Only the bytes, which a cheaper system call provides.
    Bytes,
    Message,
}

/// `recvmsg`. `None` falls back to the plain call.
///
/// # Safety
/// As for `recvmsg`.
pub(super) unsafe fn receive(
    runner: Runner,
    fd: Fd,
    message: &mut msghdr,
    flags: c_int,
    wants: Wants,
) -> Option<Result<usize>> {
    // These never wait.
    (flags & (libc::MSG_OOB | libc::MSG_ERRQUEUE) == 0).then_some(())?;
    // SAFETY: the caller vouches for the message.
    let buffers = unsafe { buffers(message.msg_iov, message.msg_iovlen) }?;
    let is_peek = flags & libc::MSG_PEEK != 0;
    // A local socket's peek takes what there is, whatever the flags.
    let wants_all = flags & libc::MSG_WAITALL != 0
        && fd.is_stream()
        && !(is_peek && fd.option(libc::SO_DOMAIN) == Ok(libc::AF_UNIX));
    let asked = *message;
    let mut waiter = Waiter::for_socket(runner, fd, Direction::In).with_flags(flags);
    Some(waiter.transfer(buffers, |waiter, rest, _| {
        let mut part = with_buffers(&asked, rest);
        // SAFETY: it is the caller's message, with a part of its buffers.
        let mut receive = |flags| unsafe {
            check(match (rest, wants) {
                ([one], Wants::Bytes) => libc::recv(fd.0, one.iov_base, one.iov_len, flags),
                _ => libc::recvmsg(fd.0, &mut part, flags),
            })
        };
        let has_ended = || Ok::<_, c_int>(fd.events(libc::POLLRDHUP)? & !POLLERR != 0);
        let count = match receive(flags | MSG_DONTWAIT) {
            // A datagram socket reports its shutdown only to a blocking call.
            Err(EAGAIN) if waiter.retries.are_futile() && has_ended()? => receive(flags)?,
            outcome => outcome?,
        };
        *message = part;
        (message.msg_iov, message.msg_iovlen) = (asked.msg_iov, asked.msg_iovlen);
        let is_short = wants_all && count > 0 && count < total(rest);
        if is_short && is_peek && waiter.is_blocking() && !has_ended()? {
            return match waiter.wait() {
                Ok(_) => Ok(Step::Again),
                Err(_) => Ok(Step::Last(count)),
            };
        }
        // SAFETY: the system has just filled it in.
        let goes_on = is_short && !is_peek && !unsafe { carries_fds(&part) };
        Ok(if goes_on { Step::Some(count) } else { Step::Last(count) })
    }))
}

/// `sendmsg`. `None` falls back to the plain call.
///
/// # Safety
/// As for `sendmsg`.
pub(super) unsafe fn send(
    runner: Runner,
    fd: Fd,
    message: &msghdr,
    mut flags: c_int,
) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for the message.
    let buffers = unsafe { buffers(message.msg_iov, message.msg_iovlen) }?;
    let mut waiter = Waiter::for_socket(runner, fd, Direction::Out).with_flags(flags);
    Some(waiter.transfer(buffers, |waiter, rest, done| {
        let mut part = with_buffers(message, rest);
        if done > 0 {
            // The control data went with the first bytes, and a call that has sent some succeeds.
            (part.msg_control, part.msg_controllen) = (std::ptr::null_mut(), 0);
            flags |= libc::MSG_NOSIGNAL;
        }
        let is_bare = part.msg_name.is_null() && part.msg_controllen == 0;
        // SAFETY: it is the caller's message, with a part of its buffers.
        let outcome = check(unsafe {
            match rest {
                [one] if is_bare => {
                    libc::send(fd.0, one.iov_base, one.iov_len, flags | MSG_DONTWAIT)
                }
                _ => libc::sendmsg(fd.0, &part, flags | MSG_DONTWAIT),
            }
        });
        flags &= !libc::MSG_FASTOPEN;
        match outcome {
            // With TCP Fast Open, a send also connects.
            Err(libc::EINPROGRESS) if waiter.is_blocking() => Err(EAGAIN),
            outcome => outcome.map(Step::Some),
        }
    }))
}

/// Whether fds came with a message, after which the kernel reads no further either.
///
/// # Safety
/// `recvmsg` must have filled it in.
unsafe fn carries_fds(message: &msghdr) -> bool {
    // SAFETY: the system wrote the headers, within the message's control data.
    unsafe {
        let next = |header: &&libc::cmsghdr| libc::CMSG_NXTHDR(message, *header).as_ref();
        std::iter::successors(libc::CMSG_FIRSTHDR(message).as_ref(), next)
            .any(|it| (it.cmsg_level, it.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_RIGHTS))
    }
}
