//! What the relay needs of the system beyond plain sockets.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::fd::{FromRawFd, RawFd};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};

use socket2::{Domain, SockAddr, SockRef, Socket, Type};

/// A duplicate of this process's TCP socket with these addresses; a listener has no peer.
/// Deno does not promise to tell a socket's fd, so every fd is tried if `hint` is not the one.
pub(super) fn find_socket(
    hint: Option<RawFd>,
    local: SocketAddr,
    peer: Option<SocketAddr>,
) -> io::Result<Socket> {
    let has_peer = |socket: &Socket| is_same(socket.peer_addr(), peer);
    // A socket that was reset has lost its peer, which must not let clients cause a search.
    let socket = match hint.and_then(duplicate_socket).filter(|it| is_tcp_at(it, local)) {
        Some(socket) => Some(socket).filter(has_peer),
        None => sockets_at(local)?.find(has_peer),
    };
    socket.ok_or_else(|| io::Error::other("the socket is closed, or no fd is free"))
}

/// Duplicates of all this process's TCP sockets with that local address.
fn sockets_at(local: SocketAddr) -> io::Result<impl Iterator<Item = Socket>> {
    let folder = if cfg!(target_os = "linux") { "/proc/self/fd" } else { "/dev/fd" };
    // Listed first, so that no duplicate is met in its turn.
    let names =
        fs::read_dir(folder)?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let fds: Vec<RawFd> = names.filter_map(|name| name.parse().ok()).collect();
    Ok(fds.into_iter().filter_map(duplicate_socket).filter(move |it| is_tcp_at(it, local)))
}

fn is_tcp_at(socket: &Socket, local: SocketAddr) -> bool {
    is_same(socket.local_addr(), Some(local)) && socket.r#type().is_ok_and(|it| it == Type::STREAM)
}

/// An IPv4 address is the same as its IPv6 form.
fn is_same(found: io::Result<SockAddr>, wanted: Option<SocketAddr>) -> bool {
    let plain = |address: SocketAddr| (address.ip().to_canonical(), address.port());
    found.ok().and_then(|address| address.as_socket()).map(plain) == wanted.map(plain)
}

/// Only a socket: closing a duplicate of a file would drop the process's locks on it.
fn duplicate_socket(fd: RawFd) -> Option<Socket> {
    // SAFETY: neither call harms an fd, open or not. `stat` is plain data, for which zeroes are
    // valid, and the duplicate belongs to nobody else.
    unsafe {
        let mut stat: libc::stat = std::mem::zeroed();
        if libc::fstat(fd, &mut stat) != 0 || stat.st_mode & libc::S_IFMT != libc::S_IFSOCK {
            return None;
        }
        let copy = libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0);
        (copy >= 0).then(|| Socket::from_raw_fd(copy))
    }
}

/// Gives each link a source address that no recent link has had, and no stranger can foresee.
/// Only Linux has all of 127.0.0.0/8; elsewhere the port alone tells links apart.
pub(super) struct Sources {
    last: Cell<u32>,
}

impl Sources {
    pub(super) fn new() -> Self {
        Self { last: Cell::new(RandomState::new().hash_one(()) as u32) }
    }

    pub(super) fn bind_next(&self) -> io::Result<(Socket, SocketAddr)> {
        self.last.set(self.last.get().wrapping_add(1));
        let [_, a, b, c] = self.last.get().to_be_bytes();
        let ip = match cfg!(target_os = "linux") {
            true => Ipv4Addr::new(127, 1 + a % 128, b, c),
            false => Ipv4Addr::LOCALHOST,
        };
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        socket.bind(&SocketAddrV4::new(ip, 0).into())?;
        let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?;
        Ok((socket, source))
    }
}

/// The HTTP server's listener, with a socket filter that has the kernel drop every attempt to
/// connect but the one that a link is making. Where there is no such filter, the server's own
/// check of each request's source is what keeps strangers from the handler.
pub(super) struct Gate {
    /// Holding it keeps the port from a stranger, who would be sent plaintext.
    listener: Mutex<Option<Socket>>,
    address: SocketAddr,
}

impl Gate {
    /// Call it before the server's event loop has had a turn, and so has accepted nobody.
    pub(super) fn install(address: SocketAddr) -> io::Result<Self> {
        let listener = find_socket(None, address, None)?;
        admit_only(&listener, NOBODY);
        listener.set_nonblocking(true)?;
        while listener.accept().is_ok() {}
        Ok(Self { listener: Mutex::new(Some(listener)), address })
    }

    /// Opens the gate for `socket`, which is bound to `source`, and starts to connect it.
    pub(super) fn connect(&self, socket: SockRef, source: SocketAddr) -> io::Result<()> {
        let listener = self.listener();
        let (Some(listener), SocketAddr::V4(source)) = (&*listener, source) else {
            return Err(io::ErrorKind::ConnectionRefused.into());
        };
        admit_only(listener, source);
        match socket.connect(&self.address.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
            outcome => outcome,
        }
    }

    pub(super) fn shut(&self) {
        self.listener().as_ref().inspect(|listener| admit_only(listener, NOBODY));
    }

    /// Duplicates of the server's ends of its connections.
    pub(super) fn accepted(&self) -> Vec<Socket> {
        let sockets = sockets_at(self.address).into_iter().flatten();
        sockets.filter(|socket| socket.peer_addr().is_ok()).collect()
    }

    /// Lets go of the listener, which resets the links that the server will never accept.
    pub(super) fn remove(&self) {
        self.listener().take();
    }

    fn listener(&self) -> MutexGuard<'_, Option<Socket>> {
        self.listener.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

const NOBODY: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0);

/// Accepted sockets inherit the filter, so it passes all but the packet that opens one.
#[cfg(target_os = "linux")]
fn admit_only(listener: &Socket, source: SocketAddrV4) {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W};
    // Offsets are from the TCP header, or with `SKF_NET_OFF` from the IP header.
    const SOURCE_PORT: u32 = 0;
    const FLAGS: u32 = 13;
    const SOURCE_ADDRESS: u32 = (libc::SKF_NET_OFF + 12) as u32;
    const SYN: u32 = 2;

    let op = |code: u32, skip_if_true, skip_if_false, operand| {
        socket2::SockFilter::new(code as u16, skip_if_true, skip_if_false, operand)
    };
    let _unsupported = listener.attach_filter(&[
        op(BPF_LD | BPF_B | BPF_ABS, 0, 0, FLAGS),
        op(BPF_JMP | BPF_JSET, 0, 4, SYN),
        op(BPF_LD | BPF_H | BPF_ABS, 0, 0, SOURCE_PORT),
        op(BPF_JMP | BPF_JEQ, 0, 3, source.port().into()),
        op(BPF_LD | BPF_W | BPF_ABS, 0, 0, SOURCE_ADDRESS),
        op(BPF_JMP | BPF_JEQ, 0, 1, source.ip().to_bits()),
        op(BPF_RET, 0, 0, u32::MAX),
        op(BPF_RET, 0, 0, 0),
    ]);
}

#[cfg(not(target_os = "linux"))]
fn admit_only(_listener: &Socket, _source: SocketAddrV4) {}
