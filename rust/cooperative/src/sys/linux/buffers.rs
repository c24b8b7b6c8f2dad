//! Helpers for `iovec` lists and `msghdr` messages.

use std::mem::zeroed;

use libc::{iovec, msghdr};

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

/// A message with these buffers, and no address or control data.
pub(super) fn message(buffers: &[iovec]) -> msghdr {
    // SAFETY: all zeros is an empty message.
    with_buffers(&unsafe { zeroed() }, buffers)
}

pub(super) fn with_buffers(message: &msghdr, buffers: &[iovec]) -> msghdr {
    let mut copy = *message;
    (copy.msg_iov, copy.msg_iovlen) = (buffers.as_ptr().cast_mut(), buffers.len() as _);
    copy
}

pub(super) fn total(buffers: &[iovec]) -> usize {
    buffers.iter().fold(0, |sum, buffer| sum.saturating_add(buffer.iov_len))
}

pub(super) fn skip(buffers: &mut [iovec], mut count: usize) {
    for buffer in buffers {
        let part = count.min(buffer.iov_len);
        buffer.iov_base = buffer.iov_base.wrapping_byte_add(part);
        buffer.iov_len -= part;
        count -= part;
    }
}

pub(super) fn first(buffers: &[iovec], mut count: usize) -> Vec<iovec> {
    let shorten = |buffer: &iovec| {
        let iov_len = count.min(buffer.iov_len);
        count -= iov_len;
        iovec { iov_len, ..*buffer }
    };
    buffers.iter().map(shorten).collect()
}
