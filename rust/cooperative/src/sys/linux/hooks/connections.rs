//! `connect` and `accept`, neither of which takes a flag that would keep it from blocking.

use std::ffi::c_int;
use std::sync::Mutex;

use libc::{EAGAIN, EALREADY, EINPROGRESS, EISCONN, O_NONBLOCK, sockaddr, socklen_t};

use crate::sys::system::descriptor::{Direction, Fd, Waiter};
use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::{Scope, system_call};

/// Keeps another Worker from taking a connection between a look at a listener and the `accept`.
static ACCEPTING: Mutex<()> = Mutex::new(());

hooks! {
    fn connect(fd: c_int, to: *const sockaddr, len: socklen_t) -> c_int {
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { connect::plain(fd, to, len) });
        system_call(|scope| connect_with(scope, Fd(fd), plain))
    }

    fn accept(fd: c_int, from: *mut sockaddr, len: *mut socklen_t) -> c_int {
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { accept::plain(fd, from, len) });
        system_call(|scope| accept_with(scope, Fd(fd), plain))
    }

    fn accept4(fd: c_int, from: *mut sockaddr, len: *mut socklen_t, flags: c_int) -> c_int {
        (flags & !(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) == 0).then_some(())?;
        // SAFETY: it is the library's own call.
        let plain = || check(unsafe { accept4::plain(fd, from, len, flags) });
        system_call(|scope| accept_with(scope, Fd(fd), plain))
    }
}

/// The socket is non-blocking for the length of each try, while none of the library's code runs on
/// this thread. A try after the wait gives the outcome, and leaves the socket as a blocking call does.
fn connect_with(scope: &Scope, fd: Fd, plain: impl Fn() -> Result<usize>) -> Option<Result<usize>> {
    let flags = fd.flags().ok().filter(|flags| flags & O_NONBLOCK == 0)?;
    let is_local = fd.option(libc::SO_DOMAIN).ok()? == libc::AF_UNIX;
    let attempt = || {
        fd.set_flags(flags | O_NONBLOCK)?;
        let outcome = plain();
        fd.set_flags(flags).and(outcome)
    };
    // A local socket says `EAGAIN` while its listener's backlog is full.
    let is_pending =
        |error| [EINPROGRESS, EALREADY].contains(&error) || is_local && error == EAGAIN;
    let first = match attempt() {
        Err(error) if is_pending(error) => error,
        outcome => return Some(outcome),
    };
    let mut waiter = Waiter::new(scope, fd, Direction::Out);
    Some(loop {
        if let Err(error) = waiter.wait() {
            break Err(if error == EAGAIN { first } else { error });
        }
        match attempt() {
            Err(error) if is_pending(error) => {}
            Err(EISCONN) => break Ok(0),
            outcome => break outcome,
        }
    })
}

fn accept_with(scope: &Scope, fd: Fd, plain: impl Fn() -> Result<usize>) -> Option<Result<usize>> {
    (fd.is_blocking() && fd.option(libc::SO_ACCEPTCONN) == Ok(1)).then_some(())?;
    let mut waiter = Waiter::new(scope, fd, Direction::In);
    Some(waiter.begin().and_then(|()| {
        waiter.retry(|| {
            let _alone = ACCEPTING.try_lock().or(Err(EAGAIN))?;
            if fd.events(libc::POLLIN)? == 0 { Err(EAGAIN) } else { plain() }
        })
    }))
}
