//! The addresses that links come from.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use socket2::{Domain, Socket, Type};

use super::sys;

/// Gives each link a source address that other processes cannot predict. Only Linux has all of
/// 127.0.0.0/8; elsewhere the port alone tells links apart.
#[derive(Default)]
pub(super) struct Sources {
    secret: RandomState,
    count: Cell<u64>,
}

/// An address that nobody else can have while these sockets are open.
pub(super) struct Source {
    pub(super) address: SocketAddr,
    pub(super) socket: Socket,
    pub(super) keeper: Option<Socket>,
}

impl Sources {
    pub(super) fn bind_next(&self) -> io::Result<Source> {
        self.count.set(self.count.get() + 1);
        let [a, b, c, ..] = self.secret.hash_one(self.count.get()).to_le_bytes();
        let ip = match cfg!(target_os = "linux") {
            true => Ipv4Addr::new(127, 1 + a % 128, b, c),
            false => Ipv4Addr::LOCALHOST,
        };
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        let keeper = sys::bind_alone(&socket, ip)?;
        let port = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?.port();
        Ok(Source { address: (ip, port).into(), socket, keeper })
    }
}
