//! The names of Linux's system calls, and the fds in their arguments.

use std::ffi::c_long;

use super::pages::PageReader;
use crate::sys::types::SystemCall;

/// How much of a `poll` array or an `fd_set` is read.
const MAX_FDS: usize = 65_536;

macro_rules! calls {
    ($($constant:ident)*) => { &[$((libc::$constant, stringify!($constant))),*] };
}

/// The calls that can sleep for long, and whose first argument is an fd.
const ON_FD: &[(c_long, &str)] = calls!(
    SYS_read SYS_readv SYS_pread64 SYS_preadv SYS_write SYS_writev SYS_pwrite64 SYS_pwritev
    SYS_recvfrom SYS_recvmsg SYS_recvmmsg SYS_sendto SYS_sendmsg SYS_sendmmsg SYS_connect SYS_accept
    SYS_accept4 SYS_close SYS_fsync SYS_fdatasync SYS_flock SYS_fcntl SYS_ioctl SYS_splice SYS_tee
    SYS_fallocate SYS_getdents64 SYS_epoll_pwait SYS_io_uring_enter
);
const OTHERS: &[(c_long, &str)] = calls!(
    SYS_futex SYS_nanosleep SYS_clock_nanosleep SYS_ppoll SYS_pselect6 SYS_wait4 SYS_waitid
    SYS_openat SYS_statx SYS_newfstatat SYS_msync SYS_sync SYS_rt_sigtimedwait SYS_rt_sigsuspend
    SYS_msgrcv SYS_semop SYS_semtimedop SYS_mq_timedreceive SYS_getrandom SYS_restart_syscall
);
#[cfg(target_arch = "x86_64")]
const OLD: &[(c_long, &str)] = calls!(SYS_poll SYS_select SYS_epoll_wait SYS_open SYS_pause);
#[cfg(not(target_arch = "x86_64"))]
const OLD: &[(c_long, &str)] = &[];

/// Describes a call that another thread of this process is blocked in.
pub(super) fn system_call(number: c_long, arguments: &[usize]) -> SystemCall {
    let find = |calls: &[(c_long, &'static str)]| {
        calls.iter().find(|it| it.0 == number).and_then(|it| it.1.strip_prefix("SYS_"))
    };
    let name = match find(ON_FD).or(find(OTHERS)).or(find(OLD)) {
        Some(name) => name.into(),
        None if number < 0 => "a page fault".into(),
        None => format!("system call {number}"),
    };
    let fds = match (name.as_str(), arguments) {
        ("poll" | "ppoll", &[entries, count, ..]) => polled(entries, count),
        ("select" | "pselect6", &[count, reads, writes, ..]) => selected([reads, writes], count),
        (_, &[fd, ..]) if find(ON_FD).is_some() => vec![fd as i32],
        _ => Vec::new(),
    };
    SystemCall { name, fds }
}

/// The fds in an array of `pollfd`. `poll` ignores negative ones.
fn polled(entries: usize, count: usize) -> Vec<i32> {
    let size = size_of::<libc::pollfd>();
    let bytes = copy(entries, size * count.min(MAX_FDS));
    let fds = bytes.chunks_exact(size).filter_map(<[u8]>::first_chunk);
    fds.map(|&fd| i32::from_ne_bytes(fd)).filter(|&fd| fd >= 0).collect()
}

/// The fds below `count` that are in either `fd_set`. Both supported CPUs are little-endian.
fn selected(sets: [usize; 2], count: usize) -> Vec<i32> {
    let count = (count as u32 as usize).min(MAX_FDS);
    let sets = sets.map(|set| copy(set, count.div_ceil(8)));
    let has = |set: &Vec<u8>, fd: usize| set.get(fd / 8).is_some_and(|it| it >> (fd % 8) & 1 == 1);
    (0..count).filter(|&fd| sets.iter().any(|set| has(set, fd))).map(|fd| fd as i32).collect()
}

/// Empty for a null or otherwise bad address.
fn copy(start: usize, len: usize) -> Vec<u8> {
    PageReader::default().copy(start..start.saturating_add(len))
}
