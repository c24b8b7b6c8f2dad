//! Windows does not list a process's sockets, so no relay starts there.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use socket2::{SockRef, Socket};

pub(crate) fn find_socket(
    _hint: Option<i32>,
    _local: SocketAddr,
    _peer: Option<SocketAddr>,
) -> io::Result<Option<Socket>> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn sockets_at(_local: SocketAddr) -> io::Result<std::iter::Empty<io::Result<Socket>>> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn start_connecting(_socket: SockRef, _to: SocketAddr) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
