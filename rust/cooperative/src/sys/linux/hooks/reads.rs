//! `read` and `recv` in all their forms.
//!
//! The `_chk` forms are `_FORTIFY_SOURCE`'s. One that would overrun its buffer is left to the plain
//! function, which ends the process.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr::null_mut;

use libc::{iovec, mmsghdr, msghdr, sockaddr, socklen_t, timespec};

use crate::sys::system::buffers::{buffers, message};
use crate::sys::system::descriptor::Fd;
use crate::sys::system::errno::Result;
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, system_call};
use crate::sys::system::stored;
use crate::sys::system::transfer::{self, Wants, receive};
use crate::sys::system::wait::{Deadline, duration};

hooks! {
    if is_in_call;

    fn read(fd: c_int, buffer: *mut c_void, len: usize) -> isize {
        // SAFETY: the library passes a buffer of that length.
        system_call(|runner| unsafe { read_into(runner, fd, buffer, len) })
    }

    fn __read_chk(fd: c_int, buffer: *mut c_void, len: usize, size: usize) -> isize {
        // SAFETY: the library passes a buffer of that length.
        (len <= size).then(|| system_call(|it| unsafe { read_into(it, fd, buffer, len) }))?
    }

    fn readv(fd: c_int, list: *const iovec, count: c_int) -> isize {
        // SAFETY: the library passes that many buffers.
        system_call(|runner| unsafe { transfer::read(runner, Fd(fd), buffers(list, count)?) })
    }

    fn preadv2(fd: c_int, list: *const iovec, count: c_int, offset: i64, flags: c_int) -> isize {
        // SAFETY: the library passes that many buffers.
        (flags == 0).then(|| unsafe { read_list(fd, list, count, offset) })?
    }

    fn preadv64v2(fd: c_int, list: *const iovec, count: c_int, offset: i64, flags: c_int) -> isize {
        // SAFETY: the library passes that many buffers.
        (flags == 0).then(|| unsafe { read_list(fd, list, count, offset) })?
    }

    fn eventfd_read(fd: c_int, value: *mut u64) -> c_int {
        // SAFETY: the library passes space for the value.
        system_call(|runner| Some(unsafe { read_into(runner, fd, value.cast(), 8) }?.and(Ok(0))))
    }

    fn recv(fd: c_int, buffer: *mut c_void, len: usize, flags: c_int) -> isize {
        // SAFETY: the library passes a buffer of that length.
        unsafe { receive_from(fd, buffer, len, flags, null_mut(), null_mut()) }
    }

    fn __recv_chk(fd: c_int, buffer: *mut c_void, len: usize, size: usize, flags: c_int) -> isize {
        (len <= size).then_some(())?;
        // SAFETY: the library passes a buffer of that length.
        unsafe { receive_from(fd, buffer, len, flags, null_mut(), null_mut()) }
    }

    fn recvfrom(
        fd: c_int, buffer: *mut c_void, len: usize, flags: c_int,
        from: *mut sockaddr, from_len: *mut socklen_t
    ) -> isize {
        // SAFETY: the library passes what this function needs.
        unsafe { receive_from(fd, buffer, len, flags, from, from_len) }
    }

    fn __recvfrom_chk(
        fd: c_int, buffer: *mut c_void, len: usize, size: usize, flags: c_int,
        from: *mut sockaddr, from_len: *mut socklen_t
    ) -> isize {
        // SAFETY: the library passes what this function needs.
        (len <= size).then(|| unsafe { receive_from(fd, buffer, len, flags, from, from_len) })?
    }

    fn recvmsg(fd: c_int, message: *mut msghdr, flags: c_int) -> isize {
        // SAFETY: the library passes a message to fill in.
        system_call(|it| unsafe { receive(it, Fd(fd), message.as_mut()?, flags, Wants::Message) })
    }

    fn recvmmsg(
        fd: c_int, messages: *mut mmsghdr, count: c_uint, flags: c_int, timeout: *mut timespec
    ) -> c_int {
        (count > 0 && !messages.is_null()).then_some(())?;
        // SAFETY: the library passes that many messages, and a timeout or null.
        system_call(|runner| unsafe {
            let messages = std::slice::from_raw_parts_mut(messages, count as usize);
            receive_many(runner, Fd(fd), messages, flags, timeout.as_mut())
        })
    }
}

/// # Safety
/// As for `preadv2`.
unsafe fn read_list(fd: c_int, list: *const iovec, count: c_int, offset: i64) -> Option<isize> {
    // SAFETY: the caller vouches for the buffers.
    system_call(|runner| unsafe {
        match offset {
            -1 => transfer::read(runner, Fd(fd), buffers(list, count)?),
            _ => stored::read(runner.scope()?, fd, buffers(list, count)?, Some(offset)),
        }
    })
}

/// # Safety
/// As for `read`.
unsafe fn read_into(
    runner: Runner,
    fd: c_int,
    buffer: *mut c_void,
    len: usize,
) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for the buffer.
    unsafe { transfer::read(runner, Fd(fd), &[iovec { iov_base: buffer, iov_len: len }]) }
}

/// # Safety
/// As for `recvfrom`.
unsafe fn receive_from(
    fd: c_int,
    buffer: *mut c_void,
    len: usize,
    flags: c_int,
    from: *mut sockaddr,
    from_len: *mut socklen_t,
) -> Option<isize> {
    // SAFETY: the caller vouches for the buffer, and for the length of any address.
    system_call(|runner| unsafe {
        let buffers = [iovec { iov_base: buffer, iov_len: len }];
        let mut message = message(&buffers);
        let wants = if from.is_null() { Wants::Bytes } else { Wants::Message };
        if !from.is_null() {
            (message.msg_name, message.msg_namelen) = (from.cast(), *from_len.as_ref()?);
        }
        let outcome = receive(runner, Fd(fd), &mut message, flags, wants)?;
        if outcome.is_ok() && !from.is_null() {
            *from_len = message.msg_namelen;
        }
        Some(outcome)
    })
}

/// As in the kernel, the timeout is looked at only after each message.
///
/// # Safety
/// As for `recvmmsg`.
unsafe fn receive_many(
    runner: Runner,
    fd: Fd,
    messages: &mut [mmsghdr],
    flags: c_int,
    mut timeout: Option<&mut timespec>,
) -> Option<Result<usize>> {
    let deadline = match &timeout {
        Some(timeout) => Deadline::after(duration(timeout)?),
        None => Deadline::NEVER,
    };
    let mut each = flags & !libc::MSG_WAITFORONE;
    for (done, message) in messages.iter_mut().enumerate() {
        // SAFETY: the caller vouches for the message.
        match unsafe { receive(runner, fd, &mut message.msg_hdr, each, Wants::Message) } {
            Some(Ok(len)) => message.msg_len = len as c_uint,
            failure => return if done > 0 { Some(Ok(done)) } else { failure },
        }
        if flags & libc::MSG_WAITFORONE != 0 {
            each |= libc::MSG_DONTWAIT;
        }
        if let Some((timeout, left)) = timeout.as_mut().zip(deadline.left()) {
            (timeout.tv_sec, timeout.tv_nsec) = (left.as_secs() as _, left.subsec_nanos().into());
            if left.is_zero() {
                return Some(Ok(done + 1));
            }
        }
    }
    Some(Ok(messages.len()))
}
