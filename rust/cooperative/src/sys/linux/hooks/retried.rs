//! Waits that have no fd to poll: child processes and file locks. Each is retried without blocking,
//! at growing intervals.

use std::ffi::{c_int, c_void};

use fermata_internal::Wake;
use libc::{EAGAIN, pid_t};

use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, system_call};
use crate::sys::system::stored::OpenFile;
use crate::sys::system::wait::{Backoff, Deadline};

hooks! {
    if is_in_call;

    fn wait(status: *mut c_int) -> pid_t {
        // SAFETY: it is the library's own call, in its general form.
        wait_for_child(0, |options| unsafe { waitpid::plain(-1, status, options) })
    }

    fn waitpid(child: pid_t, status: *mut c_int, options: c_int) -> pid_t {
        // SAFETY: it is the library's own call, except for the options.
        wait_for_child(options, |options| unsafe { waitpid::plain(child, status, options) })
    }

    fn wait3(status: *mut c_int, options: c_int, usage: *mut c_void) -> pid_t {
        // SAFETY: it is the library's own call, except for the options.
        wait_for_child(options, |options| unsafe { wait3::plain(status, options, usage) })
    }

    fn wait4(child: pid_t, status: *mut c_int, options: c_int, usage: *mut c_void) -> pid_t {
        // SAFETY: it is the library's own call, except for the options.
        wait_for_child(options, |options| unsafe { wait4::plain(child, status, options, usage) })
    }

    fn waitid(kind: c_int, id: libc::id_t, info: *mut libc::siginfo_t, options: c_int) -> c_int {
        // SAFETY: all zeros is valid. Linux lets the library pass null, but only this tells of a
        // child.
        let mut spare = unsafe { std::mem::zeroed() };
        let info = if info.is_null() { &raw mut spare } else { info };
        // SAFETY: it is the library's own call, except for the options. Success fills in `info`.
        let attempt = |options| unsafe {
            if waitid::plain(kind, id, info, options) == 0 { (*info).si_signo } else { -1 }
        };
        wait_for_child(options, attempt).map(|result| result.min(0))
    }

    /// The argument is variadic, which makes no difference on these processors.
    fn fcntl(fd: c_int, command: c_int, argument: usize) -> c_int {
        // SAFETY: it is the library's own call, except for the command.
        lock_record(fd, command, |command| unsafe { fcntl::plain(fd, command, argument) })
    }

    fn fcntl64(fd: c_int, command: c_int, argument: usize) -> c_int {
        // SAFETY: it is the library's own call, except for the command.
        lock_record(fd, command, |command| unsafe { fcntl64::plain(fd, command, argument) })
    }

    fn lockf(fd: c_int, command: c_int, len: i64) -> c_int {
        // SAFETY: it takes no pointer.
        (command == libc::F_LOCK).then(|| lock(fd, || unsafe { lockf::plain(fd, libc::F_TLOCK, len) }))?
    }

    fn lockf64(fd: c_int, command: c_int, len: i64) -> c_int {
        // SAFETY: it takes no pointer.
        (command == libc::F_LOCK).then(|| lock(fd, || unsafe { lockf64::plain(fd, libc::F_TLOCK, len) }))?
    }

    fn flock(fd: c_int, operation: c_int) -> c_int {
        (operation & libc::LOCK_NB == 0).then_some(())?;
        // SAFETY: it takes no pointer.
        lock(fd, || unsafe { flock::plain(fd, operation | libc::LOCK_NB) })
    }
}

/// `plain` takes the options, and gives 0 if no child has changed.
fn wait_for_child(options: c_int, plain: impl Fn(c_int) -> c_int) -> Option<c_int> {
    (options & libc::WNOHANG == 0).then_some(())?;
    system_call(|it| retry_until_abort(it, || check(plain(options | libc::WNOHANG)), Ok(0)))
}

/// `plain` takes the command.
fn lock_record(fd: c_int, command: c_int, plain: impl Fn(c_int) -> c_int) -> Option<c_int> {
    match command {
        libc::F_SETLKW => lock(fd, || plain(libc::F_SETLK)),
        libc::F_OFD_SETLKW => lock(fd, || plain(libc::F_OFD_SETLK)),
        _ => None,
    }
}

/// `try_lock` fails with `EAGAIN` if the file's lock is taken.
fn lock(fd: c_int, try_lock: impl Fn() -> c_int) -> Option<c_int> {
    system_call(|runner| {
        let file = match check(try_lock()) {
            Err(EAGAIN) => OpenFile::of(fd)?,
            outcome => return Some(outcome),
        };
        retry_until_abort(runner, || check(file.is_still_open().map(|()| try_lock())?), Err(EAGAIN))
    })
}

fn retry_until_abort(
    runner: Runner,
    attempt: impl Fn() -> Result<usize>,
    not_yet: Result<usize>,
) -> Option<Result<usize>> {
    let mut backoff = Backoff::default();
    loop {
        let outcome = attempt();
        if outcome != not_yet {
            return Some(outcome);
        }
        if let Err(error) =
            runner.wait(&mut [], backoff.next(Deadline::NEVER), Wake::All, |_| libc::EINTR)
        {
            return Some(Err(error));
        }
    }
}
