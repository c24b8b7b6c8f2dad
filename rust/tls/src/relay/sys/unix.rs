//! Sharing the runtime's sockets.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::{BorrowedFd, FromRawFd, RawFd};
use std::{fs, io};

use socket2::{Domain, SockRef, Socket, Type};

use super::{is_same, is_tcp_at};

/// A duplicate of this process's TCP socket with these addresses, unless it has been reset. A
/// listener has no peer. Deno does not promise to tell a socket's fd, so every fd is tried if
/// `hint` is not the one.
pub(crate) fn find_socket(
    hint: Option<RawFd>,
    local: SocketAddr,
    peer: Option<SocketAddr>,
) -> io::Result<Option<Socket>> {
    let has_peer = |socket: &Socket| is_same(socket.peer_addr(), peer);
    let hinted = hint.map(duplicate_socket).transpose()?.flatten();
    // A reset socket has no peer. Do not search then, or any client could trigger a full scan.
    match hinted.filter(|it| is_tcp_at(it, local)) {
        Some(socket) => Ok(Some(socket).filter(has_peer)),
        None => sockets_at(local)?.find(|it| it.as_ref().map_or(true, has_peer)).transpose(),
    }
}

/// Duplicates of all this process's TCP sockets with that local address.
pub(crate) fn sockets_at(
    local: SocketAddr,
) -> io::Result<impl Iterator<Item = io::Result<Socket>>> {
    let folder = if cfg!(target_os = "linux") { "/proc/self/fd" } else { "/dev/fd" };
    // Listed first, so that the scan does not visit the duplicates that it creates.
    let names =
        fs::read_dir(folder)?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let fds: Vec<RawFd> = names.filter_map(|name| name.parse().ok()).collect();
    // macOS ends a process that duplicates a socket which a system library has guarded.
    let seems_wanted = move |&fd: &RawFd| {
        // SAFETY: the fd is only queried, which is harmless even if it is closed, and the duplicate
        // is checked again.
        is_tcp_at(&SockRef::from(&unsafe { BorrowedFd::borrow_raw(fd) }), local)
    };
    let sockets =
        fds.into_iter().filter(seems_wanted).filter_map(|fd| duplicate_socket(fd).transpose());
    Ok(sockets.filter(move |it| it.as_ref().map_or(true, |it| is_tcp_at(it, local))))
}

/// Duplicates only sockets, because closing a duplicate of a file would drop the process's locks on
/// it.
pub(super) fn duplicate_socket(fd: RawFd) -> io::Result<Option<Socket>> {
    // SAFETY: neither call harms an fd, open or not. `stat` is plain data, for which zeroes are
    // valid, and the duplicate belongs to nobody else.
    unsafe {
        let mut stat: libc::stat = std::mem::zeroed();
        if libc::fstat(fd, &mut stat) != 0 || stat.st_mode & libc::S_IFMT != libc::S_IFSOCK {
            return Ok(None);
        }
        match libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0) {
            -1 => match io::Error::last_os_error() {
                // Another thread has closed it meanwhile.
                error if error.raw_os_error() == Some(libc::EBADF) => Ok(None),
                error => Err(error),
            },
            copy => Ok(Some(Socket::from_raw_fd(copy))),
        }
    }
}

/// Binds a socket to a port that no other can share. It may need a second socket to keep the port.
pub(crate) fn bind_alone(socket: &Socket, ip: Ipv4Addr) -> io::Result<Option<Socket>> {
    let any_port = SocketAddr::from((ip, 0));
    match cfg!(target_os = "linux") {
        true => socket.bind(&any_port.into()).map(|()| None),
        false => bind_with_keeper(socket, any_port).map(Some),
    }
}

/// On macOS a connection gives up its port once it is reset. A socket that never connects does not.
fn bind_with_keeper(socket: &Socket, address: SocketAddr) -> io::Result<Socket> {
    let keeper = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    let share = |may| keeper.set_reuse_port(may).and(socket.set_reuse_port(may));
    keeper.bind(&address.into())?;
    share(true)?;
    socket.bind(&keeper.local_addr()?)?;
    share(false)?;
    Ok(keeper)
}

/// Starts to connect a socket that does not block.
pub(crate) fn start_connecting(socket: SockRef, to: SocketAddr) -> io::Result<()> {
    match socket.connect(&to.into()) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
        outcome => outcome,
    }
}
