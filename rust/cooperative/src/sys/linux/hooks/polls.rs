//! `poll`, `select` and `epoll_wait` in all their forms.
//!
//! Each is called with a zero timeout, between pauses. So a signal mask applies only during those
//! calls.

use std::ffi::c_int;
use std::time::Duration;

use libc::{epoll_event, fd_set, nfds_t, pollfd, sigset_t, timespec, timeval};

use crate::Abort;
use crate::sys::system::descriptor::Fd;
use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::polling::{epoll_until, poll_until};
use crate::sys::system::runner::{Runner, is_in_call, system_call};
use crate::sys::system::select::Sets;
use crate::sys::system::wait::{Deadline, duration};

const AT_ONCE: timespec = timespec { tv_sec: 0, tv_nsec: 0 };

hooks! {
    if is_in_call;

    fn poll(fds: *mut pollfd, count: nfds_t, timeout: c_int) -> c_int {
        // SAFETY: the library passes that many entries.
        system_call(|it| Some(poll_until(it, unsafe { entries(fds, count) }?, in_ms(it, timeout)?)))
    }

    fn __poll_chk(fds: *mut pollfd, count: nfds_t, timeout: c_int, size: usize) -> c_int {
        (count as usize <= size / size_of::<pollfd>()).then_some(())?;
        // SAFETY: the library passes that many entries.
        system_call(|it| Some(poll_until(it, unsafe { entries(fds, count) }?, in_ms(it, timeout)?)))
    }

    fn ppoll(fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t) -> c_int {
        // SAFETY: the library passes what this function needs.
        system_call(|runner| unsafe { poll_masked(runner, fds, count, timeout, mask) })
    }

    fn __ppoll_chk(
        fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t, size: usize
    ) -> c_int {
        (count as usize <= size / size_of::<pollfd>()).then_some(())?;
        // SAFETY: the library passes what this function needs.
        system_call(|runner| unsafe { poll_masked(runner, fds, count, timeout, mask) })
    }

    fn select(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set,
        timeout: *mut timeval
    ) -> c_int {
        // SAFETY: the library passes sets with space for that many fds, and a timeout; or nulls.
        system_call(|runner| unsafe {
            let timeout = timeout.as_mut();
            let deadline = timeout.as_deref().map_or(Some(Deadline::NEVER), |it| in_timeval(runner, it))?;
            let outcome = Sets::copy(count, [read, write, except])?.select(runner, deadline, || {
                select::plain(count, read, write, except, &mut timeval { tv_sec: 0, tv_usec: 0 })
            });
            // musl hides from its callers that Linux does this.
            if let Some((it, left)) = timeout.zip(deadline.left()).filter(|_| cfg!(target_env = "gnu")) {
                (it.tv_sec, it.tv_usec) = (left.as_secs() as _, left.subsec_micros().into());
            }
            Some(outcome)
        })
    }

    fn pselect(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set,
        timeout: *const timespec, mask: *const sigset_t
    ) -> c_int {
        // SAFETY: the library passes sets with space for that many fds, and a timeout; or nulls.
        system_call(|runner| unsafe {
            let deadline = in_timespec(runner, timeout.as_ref())?;
            let ask = || pselect::plain(count, read, write, except, &AT_ONCE, mask);
            Some(Sets::copy(count, [read, write, except])?.select(runner, deadline, ask))
        })
    }

    fn epoll_wait(fd: c_int, events: *mut epoll_event, size: c_int, timeout: c_int) -> c_int {
        // SAFETY: it is the library's own call, except for the timeout.
        let ask = || unsafe { epoll_wait::plain(fd, events, size, 0) };
        // SAFETY: the library passes space for that many events.
        system_call(|it| unsafe {
            Some(epoll_until(it, Fd(fd), (events, size), in_ms(it, timeout)?, ask))
        })
    }

    fn epoll_pwait(
        fd: c_int, events: *mut epoll_event, size: c_int, timeout: c_int, mask: *const sigset_t
    ) -> c_int {
        // SAFETY: it is the library's own call, except for the timeout.
        let ask = || unsafe { epoll_pwait::plain(fd, events, size, 0, mask) };
        // SAFETY: the library passes space for that many events.
        system_call(|it| unsafe {
            Some(epoll_until(it, Fd(fd), (events, size), in_ms(it, timeout)?, ask))
        })
    }

    fn epoll_pwait2(
        fd: c_int, events: *mut epoll_event, size: c_int, timeout: *const timespec,
        mask: *const sigset_t
    ) -> c_int {
        // SAFETY: it is the library's own call, except for the timeout, which is one or null.
        system_call(|runner| unsafe {
            let ask = || epoll_pwait2::plain(fd, events, size, &AT_ONCE, mask);
            let deadline = in_timespec(runner, timeout.as_ref())?;
            Some(epoll_until(runner, Fd(fd), (events, size), deadline, ask))
        })
    }
}

/// As in the next two functions, `None` is an invalid timeout, which is left to the plain call.
fn in_ms(runner: Runner, timeout: c_int) -> Option<Deadline> {
    let Ok(milliseconds) = timeout.try_into() else { return Some(Deadline::NEVER) };
    after(runner, Duration::from_millis(milliseconds))
}

fn in_timespec(runner: Runner, timeout: Option<&timespec>) -> Option<Deadline> {
    timeout.map_or(Some(Deadline::NEVER), |timeout| after(runner, duration(timeout)?))
}

fn in_timeval(runner: Runner, timeout: &timeval) -> Option<Deadline> {
    let seconds = Duration::from_secs(timeout.tv_sec.try_into().ok()?);
    after(runner, seconds.saturating_add(Duration::from_micros(timeout.tv_usec.try_into().ok()?)))
}

/// A zero timeout is also left to the plain call, unless an abort must report a broken connection.
fn after(runner: Runner, time: Duration) -> Option<Deadline> {
    (!time.is_zero() || runner.abort() == Some(Abort::Interrupt)).then(|| Deadline::after(time))
}

/// # Safety
/// `fds` must be null, or hold `count` entries for as long as the result lives.
unsafe fn entries<'a>(fds: *mut pollfd, count: nfds_t) -> Option<&'a mut [pollfd]> {
    match c_int::try_from(count).ok()? {
        0 => Some(&mut []),
        _ if fds.is_null() => None,
        // SAFETY: the caller vouches for the entries.
        _ => Some(unsafe { std::slice::from_raw_parts_mut(fds, count as usize) }),
    }
}

/// # Safety
/// As for `ppoll`.
unsafe fn poll_masked(
    runner: Runner,
    fds: *mut pollfd,
    count: nfds_t,
    timeout: *const timespec,
    mask: *const sigset_t,
) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for all the pointers.
    unsafe {
        let deadline = in_timespec(runner, timeout.as_ref())?;
        // A signal that the mask lets in may be pending.
        if !mask.is_null()
            && let Err(error) = check(libc::ppoll(fds, count, &AT_ONCE, mask))
        {
            return Some(Err(error));
        }
        Some(poll_until(runner, entries(fds, count)?, deadline))
    }
}
