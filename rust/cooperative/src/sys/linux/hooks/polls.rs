//! `poll`, `select` and `epoll_wait` in all their forms.
//!
//! Each is asked with no timeout, between pauses. So a signal mask holds only while it is asked.

use std::ffi::{c_int, c_short};
use std::time::Duration;

use libc::{ECANCELED, POLLERR, POLLIN, POLLOUT, POLLPRI};
use libc::{epoll_event, fd_set, nfds_t, pollfd, sigset_t, timespec, timeval};

use crate::sys::system::descriptor::Fd;
use crate::sys::system::errno::{Result, check};
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::{Scope, system_call};
use crate::sys::system::wait::{Deadline, Retries, duration};

const AT_ONCE: timespec = timespec { tv_sec: 0, tv_nsec: 0 };
/// After this many refusals, an aborted call is no longer told that its connections have failed.
const HINTS: u32 = 8;

hooks! {
    fn poll(fds: *mut pollfd, count: nfds_t, timeout: c_int) -> c_int {
        // SAFETY: the library passes that many entries.
        system_call(|it| Some(poll_until(it, unsafe { entries(fds, count) }?, in_ms(timeout)?)))
    }

    fn __poll_chk(fds: *mut pollfd, count: nfds_t, timeout: c_int, room: usize) -> c_int {
        (count as usize <= room / size_of::<pollfd>()).then_some(())?;
        // SAFETY: the library passes that many entries.
        system_call(|it| Some(poll_until(it, unsafe { entries(fds, count) }?, in_ms(timeout)?)))
    }

    fn ppoll(fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t) -> c_int {
        // SAFETY: the library passes what this function needs.
        system_call(|scope| unsafe { poll_masked(scope, fds, count, timeout, mask) })
    }

    fn __ppoll_chk(
        fds: *mut pollfd, count: nfds_t, timeout: *const timespec, mask: *const sigset_t, room: usize
    ) -> c_int {
        (count as usize <= room / size_of::<pollfd>()).then_some(())?;
        // SAFETY: the library passes what this function needs.
        system_call(|scope| unsafe { poll_masked(scope, fds, count, timeout, mask) })
    }

    fn select(
        count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set,
        timeout: *mut timeval
    ) -> c_int {
        // SAFETY: the library passes sets with room for that many fds, and a timeout; or nulls.
        system_call(|scope| unsafe {
            let timeout = timeout.as_mut();
            let deadline = timeout.as_deref().map_or(Some(Deadline::NEVER), in_timeval)?;
            let outcome = Sets::copy(count, [read, write, except])?.select(scope, deadline, || {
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
        // SAFETY: the library passes sets with room for that many fds, and a timeout; or nulls.
        system_call(|scope| unsafe {
            let deadline = in_timespec(timeout.as_ref())?;
            let ask = || pselect::plain(count, read, write, except, &AT_ONCE, mask);
            Some(Sets::copy(count, [read, write, except])?.select(scope, deadline, ask))
        })
    }

    fn epoll_wait(fd: c_int, events: *mut epoll_event, room: c_int, timeout: c_int) -> c_int {
        // SAFETY: it is the library's own call, but for the timeout.
        let ask = || unsafe { epoll_wait::plain(fd, events, room, 0) };
        system_call(|scope| Some(epoll_until(scope, fd, in_ms(timeout)?, ask)))
    }

    fn epoll_pwait(
        fd: c_int, events: *mut epoll_event, room: c_int, timeout: c_int, mask: *const sigset_t
    ) -> c_int {
        // SAFETY: it is the library's own call, but for the timeout.
        let ask = || unsafe { epoll_pwait::plain(fd, events, room, 0, mask) };
        system_call(|scope| Some(epoll_until(scope, fd, in_ms(timeout)?, ask)))
    }

    fn epoll_pwait2(
        fd: c_int, events: *mut epoll_event, room: c_int, timeout: *const timespec,
        mask: *const sigset_t
    ) -> c_int {
        // SAFETY: it is the library's own call, but for the timeout, which is one or null.
        system_call(|scope| unsafe {
            let ask = || epoll_pwait2::plain(fd, events, room, &AT_ONCE, mask);
            Some(epoll_until(scope, fd, in_timespec(timeout.as_ref())?, ask))
        })
    }
}

/// Like the next two, `None` for a timeout that is zero or invalid, which the plain call can have.
fn in_ms(timeout: c_int) -> Option<Deadline> {
    (timeout != 0).then(|| Deadline::after_ms(timeout))
}

fn in_timespec(timeout: Option<&timespec>) -> Option<Deadline> {
    let Some(timeout) = timeout else { return Some(Deadline::NEVER) };
    duration(timeout).filter(|it| !it.is_zero()).map(Deadline::after)
}

fn in_timeval(timeout: &timeval) -> Option<Deadline> {
    let seconds = Duration::from_secs(timeout.tv_sec.try_into().ok()?);
    let whole = seconds.saturating_add(Duration::from_micros(timeout.tv_usec.try_into().ok()?));
    (!whole.is_zero()).then(|| Deadline::after(whole))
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

fn poll_until(scope: &Scope, fds: &mut [pollfd], deadline: Deadline) -> Result<usize> {
    if scope.is_turn_over() {
        scope.give_way();
    }
    match scope.wait(fds, deadline) {
        Err(ECANCELED) => fail_connections(scope, fds),
        outcome => outcome,
    }
}

/// Tells an aborted call that its connections have failed, as their next use will confirm. If only
/// the wait failed, libpq for one would keep the connection, and give the answer to the next query.
fn fail_connections(scope: &Scope, fds: &mut [pollfd]) -> Result<usize> {
    for entry in fds.iter_mut() {
        let fd = Fd(entry.fd);
        let fails = scope.refusals.get() <= HINTS
            && fd.is_stream()
            && fd.option(libc::SO_ACCEPTCONN) == Ok(0)
            && !fd.is_blocking();
        entry.revents = if fails { entry.events & (POLLIN | POLLOUT) | POLLERR } else { 0 };
    }
    Some(fds.iter().filter(|it| it.revents != 0).count()).filter(|&it| it > 0).ok_or(ECANCELED)
}

/// # Safety
/// As for `ppoll`.
unsafe fn poll_masked(
    scope: &Scope,
    fds: *mut pollfd,
    count: nfds_t,
    timeout: *const timespec,
    mask: *const sigset_t,
) -> Option<Result<usize>> {
    // SAFETY: the caller vouches for all the pointers.
    unsafe {
        let deadline = in_timespec(timeout.as_ref())?;
        // A signal that the mask lets in may be pending.
        if !mask.is_null()
            && let Err(error) = check(libc::ppoll(fds, count, &AT_ONCE, mask))
        {
            return Some(Err(error));
        }
        Some(poll_until(scope, entries(fds, count)?, deadline))
    }
}

fn epoll_until(scope: &Scope, fd: c_int, end: Deadline, ask: impl Fn() -> c_int) -> Result<usize> {
    ask_until(scope, &mut [pollfd { fd, events: POLLIN, revents: 0 }], end, ask)
}

/// Asks, and waits for the fds, until the answer is not 0 or the time is up.
fn ask_until(
    scope: &Scope,
    fds: &mut [pollfd],
    deadline: Deadline,
    ask: impl Fn() -> c_int,
) -> Result<usize> {
    if scope.is_turn_over() {
        scope.give_way();
    }
    if scope.refuses() {
        return Err(ECANCELED);
    }
    let mut retries = Retries::default();
    loop {
        match check(ask())? {
            0 if retries.wait(scope, fds, deadline)? => {}
            ready => return Ok(ready),
        }
    }
}

/// The sets of a `select`, each with a copy of what it asked for. A missing one has no words.
struct Sets([(*mut u64, Vec<u64>); 3]);

impl Sets {
    const EVENTS: [c_short; 3] = [POLLIN, POLLOUT, POLLPRI];

    /// # Safety
    /// As for `select`, for as long as the result lives.
    unsafe fn copy(count: c_int, sets: [*mut fd_set; 3]) -> Option<Self> {
        let mut count = usize::try_from(count).ok()?;
        if count > libc::FD_SETSIZE {
            // Some pass the limit on fds with sets of the usual size, as Linux looks no further.
            count = count.min(fd_table_size().unwrap_or(libc::FD_SETSIZE));
        }
        Some(Self(sets.map(|set| {
            let (set, len) =
                (set.cast::<u64>(), if set.is_null() { 0 } else { count.div_ceil(64) });
            // SAFETY: the system would read the same words.
            let mut words: Vec<_> = (0..len).map(|index| unsafe { *set.add(index) }).collect();
            if let Some(last) = words.last_mut() {
                *last &= u64::MAX >> (len * 64 - count);
            }
            (set, words)
        })))
    }

    fn select(&self, scope: &Scope, deadline: Deadline, ask: impl Fn() -> c_int) -> Result<usize> {
        let mut fds = self.entries();
        let outcome = ask_until(scope, &mut fds, deadline, || {
            self.write(|asked| asked);
            ask()
        });
        if outcome.is_err() {
            self.write(|asked| asked);
        }
        if outcome != Err(ECANCELED) {
            return outcome;
        }
        fail_connections(scope, &mut fds)?;
        self.write(|_| 0);
        let mut ready = 0;
        for entry in &fds {
            for ((set, _), event) in self.0.iter().zip(Self::EVENTS) {
                if entry.revents & event != 0 {
                    // SAFETY: the fd was in this set, or it would not have this event.
                    unsafe { *set.add(entry.fd as usize / 64) |= 1 << (entry.fd % 64) };
                    ready += 1;
                }
            }
        }
        Ok(ready)
    }

    fn entries(&self) -> Vec<pollfd> {
        let longest = self.0.iter().map(|(_, words)| words.len()).max().unwrap_or(0);
        let entry = |fd: usize| {
            let has = |words: &[u64]| words.get(fd / 64).is_some_and(|it| it >> (fd % 64) & 1 != 0);
            let asked = self.0.iter().zip(Self::EVENTS).filter(|((_, words), _)| has(words));
            let events = asked.fold(0, |events, (_, event)| events | event);
            (events != 0).then_some(pollfd { fd: fd as c_int, events, revents: 0 })
        };
        (0..longest * 64).filter_map(entry).collect()
    }

    fn write(&self, word: impl Fn(u64) -> u64) {
        for (set, words) in &self.0 {
            for (index, &asked) in words.iter().enumerate() {
                // SAFETY: the set has this word, which was read from it.
                unsafe { *set.add(index) = word(asked) };
            }
        }
    }
}

/// How many fds the process has room for at present.
fn fd_table_size() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix("FDSize:"))?.trim().parse().ok()
}
