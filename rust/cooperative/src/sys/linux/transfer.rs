//! Moves bytes as a blocking call would, by tries that do not block.
//!
//! The fd's flags are shared with other threads and processes, so they are left alone: a socket is
//! tried with `MSG_DONTWAIT`, a pipe with `RWF_NOWAIT`, and anything else once `poll` says so.

use std::borrow::Cow;
use std::ffi::{c_int, c_long};
use std::mem::zeroed;
use std::time::Duration;

use libc::{EAGAIN, ENOTSOCK, MSG_DONTWAIT, POLLERR, POLLIN, POLLOUT, S_IFIFO, iovec, msghdr};

use super::descriptor::{Direction, Fd, Waiter};
use super::errno::{Result, check};
use super::scope::Scope;
use super::wait::{Deadline, Retries};

/// `readv`. `None` if the plain call is right.
///
/// # Safety
/// The buffers must be writable.
pub(super) unsafe fn read(scope: &Scope, fd: Fd, buffers: &[iovec]) -> Option<Result<usize>> {
    (total(buffers) > 0).then_some(())?;
    // SAFETY: the caller vouches for the buffers.
    unsafe {
        match receive(scope, fd, &mut message(buffers), 0, Wants::Bytes)? {
            Err(ENOTSOCK) => with_file(scope, fd, buffers, Direction::In),
            outcome => Some(outcome),
        }
    }
}

/// `writev`. `None` if the plain call is right.
///
/// # Safety
/// The buffers must be readable.
pub(super) unsafe fn write(scope: &Scope, fd: Fd, buffers: &[iovec]) -> Option<Result<usize>> {
    (total(buffers) > 0).then_some(())?;
    // SAFETY: the caller vouches for the buffers.
    unsafe {
        match send(scope, fd, &message(buffers), 0)? {
            Err(ENOTSOCK) => with_file(scope, fd, buffers, Direction::Out),
            outcome => Some(outcome),
        }
    }
}

/// What the caller of [`receive`] is going to look at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wants {
    /// Only those, which a cheaper system call gives.
    Bytes,
    Message,
}

/// `recvmsg`. `None` if the plain call is right.
///
/// # Safety
/// As for `recvmsg`.
pub(super) unsafe fn receive(
    scope: &Scope,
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
    let mut waiter = Waiter::new(scope, fd, Direction::In).with_flags(flags);
    Some(pump(&mut waiter, buffers, |waiter, rest, _| {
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
            // A datagram socket that is shut down tells only a call that would block.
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

/// `sendmsg`. `None` if the plain call is right.
///
/// # Safety
/// As for `sendmsg`.
pub(super) unsafe fn send(
    scope: &Scope,
    fd: Fd,
    message: &msghdr,
    mut flags: c_int,
) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for the message.
    let buffers = unsafe { buffers(message.msg_iov, message.msg_iovlen) }?;
    let mut waiter = Waiter::new(scope, fd, Direction::Out).with_flags(flags);
    Some(pump(&mut waiter, buffers, |waiter, rest, is_first| {
        let mut part = with_buffers(message, rest);
        if !is_first {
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

/// Reads or writes what is not a socket. `None` unless that could block.
///
/// # Safety
/// The buffers must suit the direction.
unsafe fn with_file(
    scope: &Scope,
    fd: Fd,
    buffers: &[iovec],
    direction: Direction,
) -> Option<Result<usize>> {
    let (file, is_reading) = (fd.file().ok()?, direction == Direction::In);
    if file.is_stored() {
        // SAFETY: the caller vouches for the buffers.
        return is_reading.then(|| unsafe { super::stored::read(scope, fd.0, buffers, None) })?;
    }
    let kind = file.kind;
    let (flags, other_way) = (fd.flags().ok()?, [libc::O_RDONLY, libc::O_WRONLY]);
    let is_allowed = flags & libc::O_ACCMODE != other_way[usize::from(is_reading)];
    (is_allowed && flags & libc::O_NONBLOCK == 0).then_some(())?;

    let limit = (is_reading && kind == libc::S_IFCHR).then(|| terminal_limit(fd)).flatten();
    let deadline = limit.map_or(Deadline::NEVER, Deadline::after);
    let mut waiter = Waiter::new(scope, fd, direction).until(deadline);
    if is_reading && let Err(error) = waiter.refuse() {
        return Some(Err(error));
    }
    let outcome = pump(&mut waiter, buffers, |_, rest, _| {
        // SAFETY: the caller vouches for the buffers.
        let count = unsafe { try_file(fd, kind == S_IFIFO, rest, is_reading) }?;
        Ok(if kind == S_IFIFO && !is_reading { Step::Some(count) } else { Step::Last(count) })
    });
    Some(if outcome == Err(EAGAIN) && limit.is_some() { Ok(0) } else { outcome })
}

/// # Safety
/// The buffers must suit the direction.
unsafe fn try_file(fd: Fd, is_pipe: bool, buffers: &[iovec], is_reading: bool) -> Result<usize> {
    if is_pipe {
        const RWF_NOWAIT: c_long = 8;
        let call = if is_reading { libc::SYS_preadv2 } else { libc::SYS_pwritev2 };
        let (fd, start, count) = (c_long::from(fd.0), buffers.as_ptr(), buffers.len());
        // SAFETY: the caller vouches for the buffers. The two numbers say "where the file is".
        match check(unsafe { libc::syscall(call, fd, start, count, -1_i64, 0_i64, RWF_NOWAIT) }) {
            // Older kernels cannot, nor can any for a pipe with a name; a sandbox may forbid it.
            Err(libc::EOPNOTSUPP | libc::ENOSYS | libc::EPERM) => {}
            outcome => return outcome,
        }
    }
    if fd.events(if is_reading { POLLIN } else { POLLOUT })? == 0 {
        return Err(EAGAIN);
    }
    // A pipe that is ready is only sure to have this much room.
    let buffers = if is_pipe && !is_reading { &first(buffers, libc::PIPE_BUF) } else { buffers };
    let call = if is_reading { libc::readv } else { libc::writev };
    // SAFETY: the caller vouches for the buffers.
    check(unsafe { call(fd.0, buffers.as_ptr(), buffers.len() as c_int) })
}

/// After how long a terminal's read gives up and returns 0, if it is set to.
fn terminal_limit(fd: Fd) -> Option<Duration> {
    // SAFETY: all zeros is a valid `termios`, and it is writable.
    let settings = unsafe {
        let mut settings: libc::termios = zeroed();
        check(libc::tcgetattr(fd.0, &mut settings)).ok()?;
        settings
    };
    let is_timed = settings.c_lflag & libc::ICANON == 0 && settings.c_cc[libc::VMIN] == 0;
    is_timed.then(|| Duration::from_millis(100 * u64::from(settings.c_cc[libc::VTIME])))
}

/// What came of a try that did not fail.
enum Step {
    /// It moved this many bytes, and the call goes on if there are more.
    Some(usize),
    /// It moved this many bytes, and the call ends.
    Last(usize),
    /// It has waited by itself.
    Again,
}

/// Tries and waits in turn. `attempt` gets what is left of the buffers, and whether that is all of
/// them. As in the kernel, a call that has moved some bytes reports those and not its failure.
fn pump(
    waiter: &mut Waiter,
    buffers: &[iovec],
    mut attempt: impl FnMut(&mut Waiter, &[iovec], bool) -> Result<Step>,
) -> Result<usize> {
    waiter.begin()?;
    let (mut rest, mut done) = (Cow::Borrowed(buffers), 0);
    let error = loop {
        match attempt(waiter, &rest, done == 0) {
            Ok(Step::Some(count)) if count > 0 && count < total(&rest) => {
                done += count;
                skip(rest.to_mut(), count);
                waiter.retries = Retries::default();
            }
            Ok(Step::Some(count) | Step::Last(count)) => return Ok(done + count),
            Ok(Step::Again) => continue,
            Err(EAGAIN) => {}
            Err(error) => break error,
        }
        match waiter.wait() {
            // Another try would take the socket's error, which is the next call's to report.
            Ok(events) if done > 0 && events & POLLERR != 0 => return Ok(done),
            Ok(_) => {}
            Err(error) => break error,
        }
    };
    if done > 0 { Ok(done) } else { Err(error) }
}

/// `None` for a list that the system would refuse.
///
/// # Safety
/// `start` must be null, or hold `count` entries for as long as the result lives.
pub(super) unsafe fn buffers<'a>(
    start: *const iovec,
    count: impl TryInto<usize>,
) -> Option<&'a [iovec]> {
    let buffers = match count.try_into().ok()? {
        0 => &[],
        count if start.is_null() || count > libc::UIO_MAXIOV as usize => return None,
        // SAFETY: the caller vouches for the entries.
        count => unsafe { std::slice::from_raw_parts(start, count) },
    };
    isize::try_from(total(buffers)).is_ok().then_some(buffers)
}

/// A message of these buffers alone.
pub(super) fn message(buffers: &[iovec]) -> msghdr {
    // SAFETY: all zeros is an empty message.
    with_buffers(&unsafe { zeroed() }, buffers)
}

fn with_buffers(message: &msghdr, buffers: &[iovec]) -> msghdr {
    let mut copy = *message;
    (copy.msg_iov, copy.msg_iovlen) = (buffers.as_ptr().cast_mut(), buffers.len() as _);
    copy
}

pub(super) fn total(buffers: &[iovec]) -> usize {
    buffers.iter().fold(0, |sum, buffer| sum.saturating_add(buffer.iov_len))
}

fn skip(buffers: &mut [iovec], mut count: usize) {
    for buffer in buffers {
        let part = count.min(buffer.iov_len);
        buffer.iov_base = buffer.iov_base.wrapping_byte_add(part);
        buffer.iov_len -= part;
        count -= part;
    }
}

fn first(buffers: &[iovec], mut count: usize) -> Vec<iovec> {
    let shorten = |buffer: &iovec| {
        let iov_len = count.min(buffer.iov_len);
        count -= iov_len;
        iovec { iov_len, ..*buffer }
    };
    buffers.iter().map(shorten).collect()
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
