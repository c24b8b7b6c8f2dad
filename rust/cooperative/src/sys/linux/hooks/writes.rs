//! `write` and `send` in all their forms.

use std::ffi::{c_int, c_uint, c_void};

use libc::{iovec, mmsghdr, msghdr, sockaddr, socklen_t};

use crate::sys::system::buffers::{buffers, message, total};
use crate::sys::system::descriptor::Fd;
use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, system_call};
use crate::sys::system::transfer;

/// How much of a file `sendfile` holds at a time.
const CHUNK: usize = 64 * 1024;

hooks! {
    if is_in_call;

    fn write(fd: c_int, bytes: *const c_void, len: usize) -> isize {
        // SAFETY: the library passes that many bytes.
        system_call(|runner| unsafe { transfer::write(runner, Fd(fd), &one(bytes, len)) })
    }

    fn writev(fd: c_int, list: *const iovec, count: c_int) -> isize {
        // SAFETY: the library passes that many buffers.
        system_call(|runner| unsafe { transfer::write(runner, Fd(fd), buffers(list, count)?) })
    }

    fn pwritev2(fd: c_int, list: *const iovec, count: c_int, offset: i64, flags: c_int) -> isize {
        (offset == -1 && flags == 0).then_some(())?;
        // SAFETY: the library passes that many buffers.
        system_call(|runner| unsafe { transfer::write(runner, Fd(fd), buffers(list, count)?) })
    }

    fn pwritev64v2(fd: c_int, list: *const iovec, count: c_int, offset: i64, flags: c_int) -> isize {
        (offset == -1 && flags == 0).then_some(())?;
        // SAFETY: the library passes that many buffers.
        system_call(|runner| unsafe { transfer::write(runner, Fd(fd), buffers(list, count)?) })
    }

    fn eventfd_write(fd: c_int, value: u64) -> c_int {
        system_call(|runner| {
            let bytes = one((&raw const value).cast(), size_of_val(&value));
            // SAFETY: the bytes are the value's.
            Some(unsafe { transfer::write(runner, Fd(fd), &bytes) }?.and(Ok(0)))
        })
    }

    fn send(fd: c_int, bytes: *const c_void, len: usize, flags: c_int) -> isize {
        // SAFETY: the library passes that many bytes.
        system_call(|it| unsafe { transfer::send(it, Fd(fd), &message(&one(bytes, len)), flags) })
    }

    fn sendto(
        fd: c_int, bytes: *const c_void, len: usize, flags: c_int,
        to: *const sockaddr, to_len: socklen_t
    ) -> isize {
        system_call(|runner| {
            let buffers = one(bytes, len);
            let mut message = message(&buffers);
            (message.msg_name, message.msg_namelen) = (to.cast_mut().cast(), to_len);
            // SAFETY: the library passes that many bytes, and an address of that length or null.
            unsafe { transfer::send(runner, Fd(fd), &message, flags) }
        })
    }

    fn sendmsg(fd: c_int, message: *const msghdr, flags: c_int) -> isize {
        // SAFETY: the library passes a message.
        system_call(|runner| unsafe { transfer::send(runner, Fd(fd), message.as_ref()?, flags) })
    }

    fn sendmmsg(fd: c_int, messages: *mut mmsghdr, count: c_uint, flags: c_int) -> c_int {
        (count > 0 && !messages.is_null()).then_some(())?;
        let count = count.min(libc::UIO_MAXIOV as c_uint) as usize;
        // SAFETY: the library passes that many messages.
        system_call(|runner| unsafe {
            send_many(runner, Fd(fd), std::slice::from_raw_parts_mut(messages, count), flags)
        })
    }

    fn sendfile(to: c_int, from: c_int, offset: *mut i64, len: usize) -> isize {
        // SAFETY: the library passes an offset or null.
        system_call(|runner| send_file(runner, Fd(to), Fd(from), unsafe { offset.as_mut() }, len))
    }

    fn sendfile64(to: c_int, from: c_int, offset: *mut i64, len: usize) -> isize {
        // SAFETY: the library passes an offset or null.
        system_call(|runner| send_file(runner, Fd(to), Fd(from), unsafe { offset.as_mut() }, len))
    }
}

fn one(bytes: *const c_void, len: usize) -> [iovec; 1] {
    [iovec { iov_base: bytes.cast_mut(), iov_len: len }]
}

/// # Safety
/// As for `sendmmsg`.
unsafe fn send_many(
    runner: Runner,
    fd: Fd,
    messages: &mut [mmsghdr],
    flags: c_int,
) -> Option<Result<usize>> {
    for (done, message) in messages.iter_mut().enumerate() {
        let header = &message.msg_hdr;
        // SAFETY: the caller vouches for the message.
        let (outcome, buffers) = unsafe {
            (transfer::send(runner, fd, header, flags), buffers(header.msg_iov, header.msg_iovlen))
        };
        let Some(Ok(len)) = outcome else { return if done > 0 { Some(Ok(done)) } else { outcome } };
        message.msg_len = len as c_uint;
        if len < total(buffers.unwrap_or_default()) {
            return Some(Ok(done + 1));
        }
    }
    Some(Ok(messages.len()))
}

/// `sendfile` has no way to be tried without blocking, so this reads and writes instead.
fn send_file(
    runner: Runner,
    to: Fd,
    from: Fd,
    offset: Option<&mut i64>,
    len: usize,
) -> Option<Result<usize>> {
    let can_block = [libc::S_IFSOCK, libc::S_IFIFO].contains(&to.file().ok()?.kind);
    (can_block && to.is_blocking() && from.file().ok()?.kind == libc::S_IFREG).then_some(())?;
    // SAFETY: it takes no pointer.
    let seek = |by: usize| check(unsafe { libc::lseek(from.0, by as i64, libc::SEEK_CUR) });
    let start = offset.as_deref().map_or_else(|| seek(0).ok(), |&at| at.try_into().ok())?;
    let (mut chunk, mut done) = (vec![0_u8; len.min(CHUNK)], 0);
    let outcome = loop {
        let (bytes, most) = (chunk.as_mut_ptr().cast(), chunk.len().min(len - done));
        // SAFETY: the chunk has room for that many bytes.
        let count = match check(unsafe { libc::pread(from.0, bytes, most, (start + done) as i64) })
        {
            Ok(0) => break Ok(0),
            Ok(count) => count,
            Err(error) => break Err(error),
        };
        // SAFETY: the chunk holds that many bytes.
        let sent = unsafe { transfer::write(runner, to, &one(bytes, count)) };
        let sent = sent.unwrap_or(Err(libc::EBADF));
        done += sent.unwrap_or(0);
        if sent != Ok(count) {
            break sent;
        }
    };
    if done == 0 {
        return Some(outcome);
    }
    match offset {
        Some(offset) => *offset += done as i64,
        None => return Some(seek(done).and(Ok(done))),
    }
    Some(Ok(done))
}
