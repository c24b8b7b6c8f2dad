//! Regular files and block devices, which cannot be polled.
//!
//! The offload engine runs flushes, and reads that miss the page cache or use `O_DIRECT`. It also
//! runs all reads on network and FUSE file systems that cannot report what is cached.

use std::ffi::{c_int, c_long};
use std::mem::zeroed;

use libc::{EAGAIN, EBADF, EOPNOTSUPP, S_IFBLK, S_IFMT, S_IFREG, SEEK_CUR, iovec};

use super::engine::on_engine;
use super::errno::{Result, check};
use super::scope::Scope;

/// The smallest and largest alignments that `O_DIRECT` requires of buffers and sizes.
const SECTOR: usize = 512;
const PAGE: usize = 4096;
/// The most that Linux reads at once.
const MAX_READ: usize = 0x7fff_f000;
/// File systems that wait for a server, and may be unable to say what is cached: NFS, FUSE, SMB in
/// two forms, 9P and Ceph.
const REMOTE: [u32; 6] = [0x6969, 0x6573_5546, 0xff53_4d42, 0xfe53_4d42, 0x0102_1997, 0x00c3_6400];

/// An fd, and what it was open on. A duplicate would keep the file, but closing one drops all of
/// the process's `fcntl` locks on it.
pub(super) struct OpenFile {
    fd: c_int,
    status: libc::stat,
}

impl OpenFile {
    pub(super) fn of(fd: c_int) -> Option<Self> {
        // SAFETY: all zeros is a valid `stat`, and it is writable.
        let mut status = unsafe { zeroed() };
        // SAFETY: as above.
        (unsafe { libc::fstat(fd, &mut status) } == 0).then_some(Self { fd, status })
    }

    /// Fails if the fd has been closed, even if its number is in use again.
    pub(super) fn is_still_open(&self) -> Result<()> {
        let inode = |file: &Self| (file.status.st_dev, file.status.st_ino);
        Self::of(self.fd).filter(|now| inode(now) == inode(self)).map(drop).ok_or(EBADF)
    }

    fn kind(&self) -> libc::mode_t {
        self.status.st_mode & S_IFMT
    }

    /// Runs a system call on the file on the offload engine. An abort does not end it.
    ///
    /// # Safety
    /// It must be sound to make on another thread, while this call is paused.
    pub(super) unsafe fn lend<T: TryInto<usize>>(
        &self,
        scope: &Scope,
        call: impl FnOnce() -> T,
    ) -> Option<Result<usize>> {
        // SAFETY: the caller upholds the same contract.
        unsafe { on_engine(scope, || self.is_still_open().and_then(|()| check(call()))) }
    }
}

/// `preadv`, or `readv` without an offset. `None` falls back to the plain call.
///
/// # Safety
/// The buffers must be writable.
pub(super) unsafe fn read(
    scope: &Scope,
    fd: c_int,
    buffers: &[iovec],
    offset: Option<i64>,
) -> Option<Result<usize>> {
    let len = buffers.iter().fold(0, |sum, it| it.iov_len.saturating_add(sum)).min(MAX_READ);
    (len > 0 && offset.is_none_or(|offset| offset >= 0)).then_some(())?;
    // SAFETY: the caller vouches for the buffers.
    let cached = match unsafe { read_cached(fd, buffers, offset) } {
        Ok(count) if count == len => return Some(Ok(count)),
        Ok(count) => Some(count),
        Err(EAGAIN) => None,
        Err(EOPNOTSUPP) if is_remote(fd) => None,
        Err(_) => return None,
    };
    let file = OpenFile::of(fd).filter(|file| [S_IFREG, S_IFBLK].contains(&file.kind()));
    let Some(file) = file else { return cached.map(Ok) };
    if let Some(count) = cached {
        // SAFETY: it takes no pointer.
        let seek = |by| unsafe { libc::lseek(fd, by, SEEK_CUR) };
        let end = offset.map_or_else(|| seek(0), |offset| offset + count as i64);
        let is_at_end = file.kind() == S_IFREG && end >= file.status.st_size;
        // The engine repeats the whole read, so that no other read comes between two parts.
        if is_at_end || offset.is_none() && seek(-(count as i64)) < 0 {
            return Some(Ok(count));
        }
    }
    // SAFETY: as above.
    unsafe { read_on_engine(scope, &file, buffers, len, offset) }
}

/// Reads only what is in the page cache.
///
/// # Safety
/// The buffers must be writable.
unsafe fn read_cached(fd: c_int, buffers: &[iovec], offset: Option<i64>) -> Result<usize> {
    const RWF_NOWAIT: c_long = 8;
    let is_aligned = |it: &iovec| (it.iov_base.addr() | it.iov_len).is_multiple_of(SECTOR);
    // SAFETY: it takes no pointer.
    let flags = || check(unsafe { libc::fcntl(fd, libc::F_GETFL) });
    // An `O_DIRECT` read waits for the device even with `RWF_NOWAIT`.
    if buffers.iter().all(is_aligned) && flags()? as c_int & libc::O_DIRECT != 0 {
        return Err(EAGAIN);
    }
    let (fd, start, offset) = (c_long::from(fd), buffers.as_ptr(), offset.unwrap_or(-1));
    // SAFETY: the caller vouches for the buffers.
    check(unsafe {
        libc::syscall(libc::SYS_preadv2, fd, start, buffers.len(), offset, 0_i64, RWF_NOWAIT)
    })
}

/// The engine reads into its own buffer, because the library's may be JavaScript memory, which is
/// freed when its Worker ends.
///
/// # Safety
/// The buffers must be writable.
unsafe fn read_on_engine(
    scope: &Scope,
    file: &OpenFile,
    buffers: &[iovec],
    len: usize,
    offset: Option<i64>,
) -> Option<Result<usize>> {
    let mut memory = Vec::<u8>::new();
    memory.try_reserve_exact(len + PAGE).ok()?;
    let start = memory.as_mut_ptr().map_addr(|address| address.next_multiple_of(PAGE));
    // SAFETY: there is room for `len` bytes there, and the system writes those that are copied.
    unsafe {
        let outcome = file.lend(scope, || match offset {
            Some(offset) => libc::pread(file.fd, start.cast(), len, offset),
            None => libc::read(file.fd, start.cast(), len),
        })?;
        let mut rest = std::slice::from_raw_parts(start, outcome.unwrap_or(0));
        for buffer in buffers {
            let part;
            (part, rest) = rest.split_at(rest.len().min(buffer.iov_len));
            part.as_ptr().copy_to_nonoverlapping(buffer.iov_base.cast(), part.len());
        }
        Some(outcome)
    }
}

fn is_remote(fd: c_int) -> bool {
    // SAFETY: all zeros is a valid `statfs`, and it is writable.
    unsafe {
        let mut system: libc::statfs = zeroed();
        libc::fstatfs(fd, &mut system) == 0 && REMOTE.contains(&(system.f_type as u32))
    }
}
