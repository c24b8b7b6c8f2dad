//! What the relay needs of the system beyond `std`, mio and socket2.

#[cfg(target_os = "linux")]
mod hold;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod not_linux;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod sockets;

use std::io;
use std::net::{Shutdown, SocketAddr};

use socket2::{SockAddr, Socket, Type};

#[cfg(target_os = "linux")]
pub(crate) use self::{hold::*, linux::*};
#[cfg(not(target_os = "linux"))]
pub(crate) use not_linux::*;
pub(crate) use sockets::{bind_alone, find_socket, sockets_at, start_connecting};

/// Whether new bytes cause an event even if no read has returned `WouldBlock`.
pub(crate) const HEARS_OF_NEW_BYTES: bool = cfg!(unix);

/// Whether a socket that has a peer's address is connected. On Windows it may still be trying.
pub(crate) const KNOWS_PEER_ONCE_CONNECTED: bool = cfg!(unix);

/// Shuts down both directions, even if the socket has duplicates. It uses one call for each,
/// because on macOS a combined call does nothing if one direction has already ended.
pub(crate) fn hang_up(socket: &Socket) {
    let _ = socket.shutdown(Shutdown::Write);
    let _ = socket.shutdown(Shutdown::Read);
}

fn is_tcp_at(socket: &Socket, local: SocketAddr) -> bool {
    is_same(socket.local_addr(), Some(local)) && socket.r#type().is_ok_and(|it| it == Type::STREAM)
}

/// An IPv4 address is the same as its IPv6 form.
fn is_same(found: io::Result<SockAddr>, wanted: Option<SocketAddr>) -> bool {
    let plain = |address: SocketAddr| (address.ip().to_canonical(), address.port());
    found.ok().and_then(|address| address.as_socket()).map(plain) == wanted.map(plain)
}
