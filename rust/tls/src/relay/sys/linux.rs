//! Socket state that only Linux reports.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use mio::net::TcpStream;
use socket2::{Socket, Type};

/// How many bytes that were written the peer has not yet acknowledged; 0 if that cannot be known.
pub(crate) fn unacknowledged(socket: &TcpStream) -> usize {
    queued(socket, Queue::NotAcknowledged).unwrap_or(0)
}

pub(super) enum Queue {
    NotSent,
    NotAcknowledged,
}

/// How many bytes that were written are in that state, if the kernel will say.
pub(super) fn queued(socket: &impl AsRawFd, queue: Queue) -> Option<usize> {
    let request = match queue {
        Queue::NotSent => libc::SIOCOUTQNSD as _,
        Queue::NotAcknowledged => libc::TIOCOUTQ,
    };
    let mut count: libc::c_int = 0;
    // SAFETY: the socket is open, and either request writes one `int`.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), request, &mut count) };
    (result == 0).then_some(count as usize)
}

/// Whether the other end of a loopback connection has been closed, even if its FIN still waits
/// behind unread bytes. False if that cannot be known.
pub(crate) fn has_peer_closed(socket: &TcpStream) -> bool {
    // As sock_diag(7) lays out `nlmsghdr`, `inet_diag_req_v2` and `inet_diag_msg`.
    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const REQUEST_LENGTH: u32 = 72;
    const INODE: std::ops::Range<usize> = 84..88;

    let ask = || -> Option<bool> {
        let ends = (socket.peer_addr().ok()?, socket.local_addr().ok()?);
        let (SocketAddr::V4(theirs), SocketAddr::V4(ours)) = ends else { return None };
        let request = [
            &REQUEST_LENGTH.to_ne_bytes()[..],
            &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
            &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
            &[0; 8],
            &[libc::AF_INET as u8, libc::IPPROTO_TCP as u8, 0, 0],
            &[0xff; 4], // In any state.
            &theirs.port().to_be_bytes(),
            &ours.port().to_be_bytes(),
            &theirs.ip().octets(),
            &[0; 12],
            &ours.ip().octets(),
            &[0; 16],
            &[0xff; 8], // With any cookie.
        ];
        let (domain, protocol) = (libc::AF_NETLINK.into(), libc::NETLINK_SOCK_DIAG.into());
        let mut kernel = Socket::new(domain, Type::DGRAM.nonblocking(), Some(protocol)).ok()?;
        kernel.write_all(&request.concat()).ok()?;
        let mut reply = [0; 512];
        let length = kernel.read(&mut reply).ok().filter(|&length| length >= INODE.end)?;
        // A socket that no process has open has no inode.
        Some(reply[4..6] == SOCK_DIAG_BY_FAMILY.to_ne_bytes() && reply[..length][INODE] == [0; 4])
    };
    ask().unwrap_or(false)
}
