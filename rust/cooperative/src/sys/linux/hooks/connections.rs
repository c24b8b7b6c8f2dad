//! `connect` and `accept`, neither of which takes a flag that would keep it from blocking.

use std::ffi::c_int;
use std::sync::{Mutex, PoisonError};

use libc::{EAGAIN, EALREADY, EINPROGRESS, EISCONN, O_NONBLOCK, sockaddr, socklen_t};

use crate::sys::system::descriptor::{Direction, Fd, File};
use crate::sys::system::errno::{Result, check};
use crate::sys::system::history;
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, system_call};
use crate::sys::system::waiter::Waiter;

/// The listeners on which a thread is between its `poll` and its `accept`. A second thread could
/// take the connection, and leave the first blocked.
static ACCEPTING: Mutex<Vec<File>> = Mutex::new(Vec::new());

hooks! {
    if is_in_call;

    fn connect(fd: c_int, to: *const sockaddr, len: socklen_t) -> c_int {
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { connect::plain(fd, to, len) });
        system_call(|runner| connect_with(runner, Fd(fd), plain))
    }

    fn accept(fd: c_int, from: *mut sockaddr, len: *mut socklen_t) -> c_int {
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { accept::plain(fd, from, len) });
        system_call(|runner| accept_with(runner, Fd(fd), plain))
    }

    fn accept4(fd: c_int, from: *mut sockaddr, len: *mut socklen_t, flags: c_int) -> c_int {
        (flags & !(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) == 0).then_some(())?;
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { accept4::plain(fd, from, len, flags) });
        system_call(|runner| accept_with(runner, Fd(fd), plain))
    }
}

/// The socket is non-blocking during each attempt, when none of the library's code runs on this
/// thread. The attempt after the wait returns the outcome, and leaves the socket as a blocking call
/// would.
fn connect_with(
    runner: Runner,
    fd: Fd,
    plain: impl Fn() -> Result<usize>,
) -> Option<Result<usize>> {
    let flags = fd.flags().ok()?;
    if runner.scope().is_some() {
        history::note_new(fd);
    }
    (flags & O_NONBLOCK == 0).then_some(())?;
    let is_local = fd.option(libc::SO_DOMAIN).ok()? == libc::AF_UNIX;
    let attempt = || fd.without_blocking(flags, &plain);
    // A local socket says `EAGAIN` while its listener's backlog is full.
    let is_pending =
        |error| [EINPROGRESS, EALREADY].contains(&error) || is_local && error == EAGAIN;
    let first = match attempt() {
        Err(error) if is_pending(error) => error,
        outcome => return Some(outcome),
    };
    let mut waiter = Waiter::for_socket(runner, fd, Direction::Out);
    Some(loop {
        match waiter.wait() {
            Ok(_) => {}
            Err(EAGAIN) => break Err(first),
            // This is an abort, and there is no connection yet to be reset.
            Err(libc::ECONNRESET) => break Err(libc::ETIMEDOUT),
            Err(error) => break Err(error),
        }
        match attempt() {
            Err(error) if is_pending(error) => {}
            Err(EISCONN) => break Ok(0),
            outcome => break outcome,
        }
    })
}

fn accept_with(runner: Runner, fd: Fd, plain: impl Fn() -> Result<usize>) -> Option<Result<usize>> {
    (fd.is_blocking() && fd.option(libc::SO_ACCEPTCONN) == Ok(1)).then_some(())?;
    let listener = fd.file().ok()?;
    let mut waiter = Waiter::for_socket(runner, fd, Direction::In);
    let attempt =
        || alone(listener, || if fd.events(libc::POLLIN)? == 0 { Err(EAGAIN) } else { plain() });
    Some(waiter.begin().and_then(|()| waiter.retry(attempt)))
}

/// Runs `accept`, or fails with `EAGAIN` while another thread is accepting on this listener.
fn alone(listener: File, accept: impl FnOnce() -> Result<usize>) -> Result<usize> {
    let accepting = || ACCEPTING.lock().unwrap_or_else(PoisonError::into_inner);
    match &mut *accepting() {
        listeners if listeners.contains(&listener) => return Err(EAGAIN),
        listeners => listeners.push(listener),
    }
    let outcome = accept();
    accepting().retain(|&it| it != listener);
    outcome
}
