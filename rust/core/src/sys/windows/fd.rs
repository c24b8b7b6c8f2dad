use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::time::{Duration, Instant};
use std::{io, ptr, thread};

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_GEN_FAILURE, ERROR_INVALID_HANDLE, GetHandleInformation,
    GetLastError, HANDLE, SetLastError,
};
use windows_sys::Win32::Networking::WinSock::{
    FIONREAD, POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLRDNORM, SOCKET, WSAECANCELLED,
    WSAEINTR, WSAEINVAL, WSAENOTSOCK, WSAPOLLFD, WSAPoll, ioctlsocket,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE_DISK, FILE_TYPE_PIPE, GetFileType};
use windows_sys::Win32::System::Pipes::{GetNamedPipeInfo, PeekNamedPipe};
use windows_sys::Win32::System::Threading::{
    CREATE_EVENT_MANUAL_RESET, CreateEventExW, EVENT_MODIFY_STATE, ResetEvent,
    SYNCHRONIZATION_SYNCHRONIZE, SetEvent,
};

use super::{check, object};
use crate::sys::{RawFd, Readability};

/// An event that is signalled from [`signal`](Self::signal) until [`clear`](Self::clear).
pub struct SignalFd(OwnedHandle);

impl SignalFd {
    /// Opens one that is not signalled yet.
    pub fn new() -> io::Result<Self> {
        const EVENT_QUERY_STATE: u32 = 1;
        let access = SYNCHRONIZATION_SYNCHRONIZE | EVENT_MODIFY_STATE | EVENT_QUERY_STATE;
        // SAFETY: it has neither attributes nor a name, and the new handle has no other owner.
        unsafe {
            let event = CreateEventExW(ptr::null(), ptr::null(), CREATE_EVENT_MANUAL_RESET, access);
            check((!event.is_null()).into()).map(|()| Self(OwnedHandle::from_raw_handle(event)))
        }
    }

    /// Its number.
    pub fn fd(&self) -> RawFd {
        self.0.as_raw_handle() as RawFd
    }

    /// Signals it.
    pub fn signal(&self) {
        // SAFETY: the handle is an open event, which is all that the call needs to succeed.
        unsafe { SetEvent(self.0.as_raw_handle()) };
    }

    /// Resets the fd, and returns whether it had been signalled.
    pub fn clear(&self) -> bool {
        let event = self.0.as_raw_handle();
        // SAFETY: as above. A signal that comes after a look that found none is not taken back.
        object::is_signalled(event).is_ok_and(|it| it && unsafe { ResetEvent(event) } != 0)
    }
}

/// An entry of [`poll`]: Winsock's `struct pollfd`, whose `fd` has 64 bits.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct PollFd {
    pub(crate) fd: RawFd,
    upper_half: i32,
    pub(crate) events: i16,
    pub(crate) revents: i16,
}

pub(crate) fn poll_fd(fd: RawFd, events: i16) -> PollFd {
    PollFd { fd, upper_half: fd >> 31, events, revents: 0 }
}

/// The events of a [`PollFd`] that waits to read.
pub(crate) const READABLE: i16 = POLLRDNORM;
pub(crate) const WRITABLE: i16 = POLLOUT;
/// What a [`PollFd`] gets whether or not it asks.
pub(crate) const UNASKED: i16 = POLLERR | POLLHUP;
/// What a [`PollFd`] gets if its fd is not open.
pub(crate) const CLOSED: i16 = POLLNVAL;

/// Each is waited for in its own way.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Socket,
    /// Only a read can wait for a pipe's bytes, so it is polled.
    Pipe,
    File,
    Object,
    /// A semaphore or an auto-reset event. It is also polled, since a wait would consume its
    /// signal.
    Counter,
}

pub(super) fn handle(fd: RawFd) -> HANDLE {
    fd as HANDLE
}

pub(super) fn kind_of(fd: RawFd) -> io::Result<Kind> {
    // The system ignores the last two bits, and would take a C runtime's fd for some other handle.
    if fd % 4 != 0 {
        return Err(not_a_handle());
    }
    let none = ptr::null_mut();
    // SAFETY: the system checks the handle, and writes at most one integer.
    unsafe {
        check(GetHandleInformation(handle(fd), &mut 0))?;
        // Winsock is not asked: its I/O on a pipe would wake a thread that waits for a read of it.
        let is_socket = || {
            GetNamedPipeInfo(handle(fd), none, none, none, none) == 0
                && GetLastError() != ERROR_ACCESS_DENIED
        };
        Ok(match GetFileType(handle(fd)) {
            FILE_TYPE_PIPE if is_socket() => Kind::Socket,
            FILE_TYPE_PIPE => Kind::Pipe,
            FILE_TYPE_DISK => Kind::File,
            _ if object::is_taken_by_waits(handle(fd))? => Kind::Counter,
            _ => Kind::Object,
        })
    }
}

pub(crate) fn poll(fds: &mut [PollFd], timeout_ms: i32) -> io::Result<usize> {
    let timeout = u64::try_from(timeout_ms).map_or(Duration::MAX, Duration::from_millis);
    let is_socket = |entry: &PollFd| kind_of(entry.fd).is_ok_and(|kind| kind == Kind::Socket);
    if !fds.is_empty() && fds.iter().all(is_socket) {
        return poll_sockets(fds, timeout_ms);
    }
    // No one call waits for handles of several kinds.
    let step = if fds.is_empty() { timeout } else { Duration::from_millis(1) };
    let start = Instant::now();
    loop {
        let (ready, left) = (poll_now(fds)?, timeout.saturating_sub(start.elapsed()));
        if ready > 0 || left.is_zero() {
            return Ok(ready);
        }
        thread::sleep(left.min(step));
    }
}

/// A [`poll`] that does not wait.
pub(crate) fn poll_now(fds: &mut [PollFd]) -> io::Result<usize> {
    for entry in fds.iter_mut() {
        entry.revents = if entry.fd < 0 { 0 } else { events_of(entry.fd, entry.events)? };
    }
    Ok(fds.iter().filter(|entry| entry.revents != 0).count())
}

fn events_of(fd: RawFd, wanted: i16) -> io::Result<i16> {
    let Ok(kind) = kind_of(fd) else { return Ok(CLOSED) };
    Ok(match kind {
        Kind::Socket => {
            let mut entry = [poll_fd(fd, wanted)];
            poll_sockets(&mut entry, 0)?;
            entry[0].revents
        }
        Kind::Pipe => pipe_events(fd) & (wanted | POLLHUP),
        Kind::File => wanted & (READABLE | POLLOUT),
        Kind::Object | Kind::Counter => match object::is_signalled(handle(fd)) {
            Ok(is_signalled) => wanted & if is_signalled { READABLE } else { 0 },
            Err(_) => CLOSED,
        },
    })
}

/// Whether a write would block cannot be asked.
fn pipe_events(fd: RawFd) -> i16 {
    let (none, mut unread) = (ptr::null_mut(), 0);
    // SAFETY: the system checks the handle, and writes only the count.
    match check(unsafe { PeekNamedPipe(handle(fd), ptr::null_mut(), 0, none, &mut unread, none) }) {
        Ok(()) if unread > 0 => READABLE | POLLOUT,
        // The end for writing may not be peeked at.
        Err(error) if error.raw_os_error() != Some(ERROR_ACCESS_DENIED as i32) => POLLHUP,
        _ => POLLOUT,
    }
}

pub(super) fn poll_sockets(fds: &mut [PollFd], timeout_ms: i32) -> io::Result<usize> {
    // Winsock refuses the whole call for any other event.
    let ask = |it: &PollFd| WSAPOLLFD {
        fd: it.fd as SOCKET,
        events: it.events & (POLLIN | POLLOUT),
        revents: 0,
    };
    let mut asked: Vec<WSAPOLLFD> = fds.iter().map(ask).collect();
    // SAFETY: the pointer and length are the vector's.
    let ready = unsafe { WSAPoll(asked.as_mut_ptr(), asked.len() as u32, timeout_ms) };
    let are_all_closed = match check((ready >= 0).into()) {
        // Microsoft documents the first for that, and Wine gives the second.
        Err(error) if matches!(error.raw_os_error(), Some(WSAEINVAL | WSAENOTSOCK)) => true,
        outcome => outcome.map(|()| false)?,
    };
    for (entry, answer) in fds.iter_mut().zip(asked) {
        entry.revents = if are_all_closed { CLOSED } else { answer.revents };
    }
    Ok(fds.iter().filter(|entry| entry.revents != 0).count())
}

fn not_a_handle() -> io::Error {
    io::Error::from_raw_os_error(ERROR_INVALID_HANDLE as i32)
}

pub(crate) fn cancelled() -> io::Error {
    io::Error::from_raw_os_error(WSAECANCELLED)
}

pub(crate) fn interrupted() -> io::Error {
    io::Error::from_raw_os_error(WSAEINTR)
}

/// Fails as Winsock does: sets the last error, and gives -1.
pub(crate) fn fail_with(error: io::Error) -> i32 {
    // SAFETY: it takes no pointer.
    unsafe { SetLastError(error.raw_os_error().map_or(ERROR_GEN_FAILURE, |code| code as u32)) };
    -1
}

pub(crate) fn readability(fd: RawFd) -> Readability {
    match events_of(fd, READABLE) {
        Ok(0) => Readability::WouldBlock,
        Ok(events) if events & CLOSED != 0 => Readability::Failed(not_a_handle()),
        Ok(events) if events & (POLLHUP | POLLERR) != 0 && !has_unread_bytes(fd) => {
            Readability::Exhausted
        }
        Ok(_) => Readability::Readable,
        Err(error) => Readability::Failed(error),
    }
}

/// Only a socket hangs up while it has some.
fn has_unread_bytes(fd: RawFd) -> bool {
    let mut count = 0;
    // SAFETY: the system checks the socket, and writes one integer.
    unsafe { ioctlsocket(fd as SOCKET, FIONREAD, &mut count) == 0 && count > 0 }
}
