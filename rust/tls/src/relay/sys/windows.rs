//! Sharing the runtime's sockets. Deno does not expose a socket's handle here, and Windows cannot
//! list handles, but handles are small multiples of four.

use std::io::{self, ErrorKind};
use std::mem::ManuallyDrop;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::windows::io::{AsRawHandle, AsRawSocket, FromRawSocket};
use std::{iter, ptr};

use socket2::{SockRef, Socket};
use windows_sys::Wdk::System::Threading::{NtQueryInformationProcess, ProcessHandleCount};
use windows_sys::Win32::Foundation::{
    CompareObjectHandles, ERROR_ACCESS_DENIED, GetHandleInformation, GetLastError, HANDLE,
};
use windows_sys::Win32::Networking::WinSock::{
    SO_EXCLUSIVEADDRUSE, SOL_SOCKET, WSAENOTSOCK, setsockopt,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE_PIPE, GetFileType};
use windows_sys::Win32::System::Pipes::GetNamedPipeInfo;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

use super::{is_same, is_tcp_at};

/// The search goes this far past the last handle that is open, and past the most there have been.
const MARGIN: usize = 4 * 1024;

/// A duplicate of this process's TCP socket with these addresses, unless it has been reset. A
/// listener has no peer.
pub(crate) fn find_socket(
    _hint: Option<i32>,
    local: SocketAddr,
    peer: Option<SocketAddr>,
) -> io::Result<Option<Socket>> {
    let is_wanted = |it: &Socket| is_same(it.peer_addr(), peer) && is_tcp_at(it, local);
    handles().find_map(|handle| duplicate_if(handle, is_wanted).transpose()).transpose()
}

/// Duplicates of all this process's TCP sockets with that local address.
pub(crate) fn sockets_at(
    local: SocketAddr,
) -> io::Result<impl Iterator<Item = io::Result<Socket>>> {
    // Listed first, so that the scan does not visit the duplicates that it creates.
    let all = handles().collect::<Vec<_>>().into_iter();
    Ok(all.filter_map(move |handle| duplicate_if(handle, |it| is_tcp_at(it, local)).transpose()))
}

/// The open handles, except the standard streams and their duplicates: querying one would wait for
/// its read or write to end.
fn handles() -> impl Iterator<Item = HANDLE> {
    let (mut next, mut end) = (0, 4 * most_handles() + MARGIN);
    let open = iter::from_fn(move || {
        // SAFETY: the system checks the handle, and writes one integer.
        let is_open = |&it: &usize| unsafe { GetHandleInformation(it as HANDLE, &mut 0) != 0 };
        next = (next + 4..end).step_by(4).find(is_open)?;
        end = end.max(next + MARGIN);
        Some(next as HANDLE)
    });
    let standard =
        [io::stdin().as_raw_handle(), io::stdout().as_raw_handle(), io::stderr().as_raw_handle()];
    open.filter(move |&handle| {
        // SAFETY: the system checks both handles.
        standard.iter().all(|&stream| unsafe { CompareObjectHandles(handle, stream) } == 0)
    })
}

/// The most handles that the process has had open at once, or 0 if the system does not say.
fn most_handles() -> usize {
    let mut now_and_most = [0_u32; 2];
    let (place, size) = (now_and_most.as_mut_ptr().cast(), size_of_val(&now_and_most) as u32);
    // SAFETY: the pointer and size are the array's.
    let status = unsafe {
        NtQueryInformationProcess(
            GetCurrentProcess(),
            ProcessHandleCount,
            place,
            size,
            ptr::null_mut(),
        )
    };
    if status >= 0 { now_and_most[1] as usize } else { 0 }
}

fn duplicate_if(handle: HANDLE, test: impl Fn(&Socket) -> bool) -> io::Result<Option<Socket>> {
    if !is_socket(handle) {
        return Ok(None);
    }
    // SAFETY: it is never closed, and only asked about. The system checks it each time.
    let original = ManuallyDrop::new(unsafe { Socket::from_raw_socket(handle as _) });
    if !test(&original) {
        return Ok(None);
    }
    // Another thread may have closed it meanwhile, and even opened another.
    match original.try_clone() {
        Err(error) if error.raw_os_error() == Some(WSAENOTSOCK) => Ok(None),
        Ok(copy) if !test(&copy) => Ok(None),
        copy => {
            let copy = copy?;
            // Windows ignores the flag for this when it makes a duplicate.
            copy.set_no_inherit(true)?;
            copy.set_nonblocking(true)?;
            Ok(Some(copy))
        }
    }
}

/// Pipes are ruled out first. Winsock, and Wine's `GetFileType`, would do I/O on a pipe. A thread
/// that is reading that pipe would mistake this for the end of its read. Deno then aborts.
fn is_socket(handle: HANDLE) -> bool {
    let none = ptr::null_mut();
    // SAFETY: the system checks the handle, and is given nowhere to write.
    unsafe {
        GetNamedPipeInfo(handle, none, none, none, none) == 0
            && GetLastError() != ERROR_ACCESS_DENIED
            && GetFileType(handle) == FILE_TYPE_PIPE
    }
}

/// Binds a socket to a port that no other can share. Only a wildcard address keeps out all of them.
pub(crate) fn bind_alone(socket: &Socket, _ip: Ipv4Addr) -> io::Result<Option<Socket>> {
    let (raw, on) = (socket.as_raw_socket() as _, 1_i32.to_ne_bytes());
    // SAFETY: the socket is open, and the option is one integer.
    if unsafe { setsockopt(raw, SOL_SOCKET, SO_EXCLUSIVEADDRUSE, on.as_ptr(), 4) } != 0 {
        return Err(io::Error::last_os_error());
    }
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)).into())?;
    Ok(None)
}

/// Starts to connect a socket that does not block.
pub(crate) fn start_connecting(socket: SockRef, to: SocketAddr) -> io::Result<()> {
    match socket.connect(&to.into()) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
        outcome => outcome,
    }
}
