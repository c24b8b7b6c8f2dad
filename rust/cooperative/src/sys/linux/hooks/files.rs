//! The calls that wait for a disk: those that flush a file, and those that read one at an offset.

use std::ffi::{c_int, c_uint, c_void};

use libc::iovec;

use crate::sys::system::buffers::buffers;
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::system_call;
use crate::sys::system::stored::{self, OpenFile};

hooks! {
    fn fsync(fd: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        flush(fd, || unsafe { fsync::plain(fd) })
    }

    fn fdatasync(fd: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        flush(fd, || unsafe { fdatasync::plain(fd) })
    }

    fn syncfs(fd: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        flush(fd, || unsafe { syncfs::plain(fd) })
    }

    fn sync_file_range(fd: c_int, offset: i64, len: i64, flags: c_uint) -> c_int {
        // SAFETY: it takes no pointer.
        flush(fd, || unsafe { sync_file_range::plain(fd, offset, len, flags) })
    }

    fn pread(fd: c_int, buffer: *mut c_void, len: usize, offset: i64) -> isize {
        // SAFETY: the library passes a buffer of that length.
        unsafe { read_at(fd, buffer, len, offset) }
    }

    fn pread64(fd: c_int, buffer: *mut c_void, len: usize, offset: i64) -> isize {
        // SAFETY: the library passes a buffer of that length.
        unsafe { read_at(fd, buffer, len, offset) }
    }

    fn __pread_chk(fd: c_int, buffer: *mut c_void, len: usize, offset: i64, size: usize) -> isize {
        // SAFETY: the library passes a buffer of that length.
        (len <= size).then(|| unsafe { read_at(fd, buffer, len, offset) })?
    }

    fn __pread64_chk(fd: c_int, buffer: *mut c_void, len: usize, offset: i64, size: usize) -> isize {
        // SAFETY: the library passes a buffer of that length.
        (len <= size).then(|| unsafe { read_at(fd, buffer, len, offset) })?
    }

    fn preadv(fd: c_int, list: *const iovec, count: c_int, offset: i64) -> isize {
        // SAFETY: the library passes that many buffers.
        system_call(|scope| unsafe { stored::read(scope, fd, buffers(list, count)?, Some(offset)) })
    }

    fn preadv64(fd: c_int, list: *const iovec, count: c_int, offset: i64) -> isize {
        // SAFETY: the library passes that many buffers.
        system_call(|scope| unsafe { stored::read(scope, fd, buffers(list, count)?, Some(offset)) })
    }
}

fn flush(fd: c_int, plain: impl FnOnce() -> c_int + Send) -> Option<c_int> {
    // SAFETY: the call may be sent.
    system_call(|scope| unsafe { OpenFile::of(fd)?.lend(scope, plain) })
}

/// # Safety
/// As for `pread`.
unsafe fn read_at(fd: c_int, buffer: *mut c_void, len: usize, offset: i64) -> Option<isize> {
    let buffers = [iovec { iov_base: buffer, iov_len: len }];
    // SAFETY: the caller vouches for the buffer.
    system_call(|scope| unsafe { stored::read(scope, fd, &buffers, Some(offset)) })
}
