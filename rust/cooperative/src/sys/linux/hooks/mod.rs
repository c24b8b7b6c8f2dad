//! The redirected functions, one family in each file.
//!
//! - Reading: `read`, `readv`, `preadv2`, `recv`, `recvfrom`, `recvmsg`, `recvmmsg`,
//!   `eventfd_read`.
//! - Writing: `write`, `writev`, `pwritev2`, `send`, `sendto`, `sendmsg`, `sendmmsg`, `sendfile`,
//!   `eventfd_write`.
//! - Connections: `connect`, `accept`, `accept4`.
//! - Polling: `poll`, `ppoll`, `select`, `pselect`, `epoll_wait`, `epoll_pwait`, `epoll_pwait2`.
//! - Sleeping: `sleep`, `usleep`, `nanosleep`, `clock_nanosleep`, `thrd_sleep`.
//! - Lookups, on other threads: `getaddrinfo`, `getnameinfo`, `gethostbyaddr_r`, and
//!   `gethostbyname` and its relatives.
//! - Disks: `fsync`, `fdatasync`, `syncfs`, `sync_file_range`; `read`, `pread` and their vector
//!   forms.
//! - Locks: the mutexes, read-write and spin locks, once flags and conditions of `<pthread.h>` and
//!   `<threads.h>`; semaphores; futexes through `syscall`; `pthread_join`.
//! - Retried every 1 to 16 ms: `waitpid` and its relatives, `waitid`, `flock`, `lockf`, and `fcntl`
//!   locks. The kernel sees only single attempts, so it never returns `EDEADLK`.
//!
//! Each keeps its usual result and `errno` on sockets, pipes, FIFOs, terminals, eventfds and epoll
//! sets. That includes complete blocking writes, `MSG_WAITALL`, `SO_RCVTIMEO`, `SO_SNDTIMEO`,
//! `VMIN`, `VTIME`, and `EAGAIN` on a non-blocking fd. The differences are:
//!
//! - Times round up to a millisecond. A call that never has to wait still pauses after 2 ms, so
//!   that timers run.
//! - Signals do not cause `EINTR`. The signal mask of `ppoll` and similar calls does not apply
//!   during the pause.
//! - Reads ignore `SO_RCVLOWAT`. Waiters to read or accept on one fd wake singly, oldest first.
//! - Closing an fd ends its waits with `EBADF` or `POLLNVAL`, even if its number is reused. A fiber
//!   misses one case: `dup2` restores a file that calls waited for earlier under that number. The
//!   call then uses that file.
//! - The flags of a socket whose reads keep blocking are cached. If it then becomes non-blocking or
//!   gets a very short timeout, its next `EAGAIN` can take 20 ms.
//! - `O_NONBLOCK` is briefly set, visibly to other threads and processes, during each attempt to
//!   `connect` or to write to a terminal. A pseudoterminal's slave is exempt if `/proc` is mounted.
//! - An epoll set that a call has waited on keeps one extra member, which never has events.
//!
//! The hooks block as usual outside a cooperative call, on other threads, while pausing is blocked,
//! in signal handlers, in child processes, and in a plugin's constructors and destructors.

mod children;
mod conditions;
mod connections;
mod files;
mod futexes;
mod host_entries;
mod joins;
mod loader;
mod locks;
mod lookups;
mod openssl;
mod polls;
mod reads;
mod retried;
mod semaphores;
mod sleeps;
mod unlocks;
mod writes;

use super::hook::Hook;

pub(super) static FAMILIES: &[&[&Hook]] = &[
    children::HOOKS,
    conditions::HOOKS,
    connections::HOOKS,
    files::HOOKS,
    futexes::HOOKS,
    host_entries::HOOKS,
    joins::HOOKS,
    loader::HOOKS,
    locks::HOOKS,
    lookups::HOOKS,
    openssl::HOOKS,
    polls::HOOKS,
    reads::HOOKS,
    retried::HOOKS,
    semaphores::HOOKS,
    sleeps::HOOKS,
    unlocks::HOOKS,
    writes::HOOKS,
];

/// These hooks make the plain call on another thread. A preloaded shim of one therefore runs after
/// the hook, where it may block freely.
pub(super) static IN_FRONT_OF_SHIMS: &[&[&Hook]] = &[host_entries::HOOKS, lookups::HOOKS];
