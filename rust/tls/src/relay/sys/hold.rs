//! Keeping the HTTP server's end of a link open while it has bytes to send.
//!
//! Linux resets a socket that is closed with bytes unread, and drops what it has yet to send.
//! Deno's server does that after a request whose body it ignored, or that was followed by more
//! data.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};

use mio::net::TcpStream;
use socket2::{SockAddr, Socket};

use super::linux::{Queue, queued};
use super::sockets::duplicate_socket;

/// The most that a server's socket takes beyond what it can send at once.
const MAX_NOT_SENT: u32 = 16 * 1024;
/// How far from the relay's own fd the server's is looked for. Both were the lowest free one.
const SEARCH_RADIUS: RawFd = 4096;
/// After this many reviews, a server that has not closed is assumed to have finished its response.
const MAX_REVIEWS: u32 = 40;

/// Keeps a server from finishing a large response, and closing, before it can be held.
pub(crate) fn pace(listener: &Socket) -> io::Result<()> {
    listener.set_tcp_notsent_lowat(MAX_NOT_SENT)
}

/// A duplicate of the other end of a connection within this process, while one is needed.
#[derive(Default)]
pub(crate) struct Hold {
    /// The result of the one search.
    fd: Option<Option<RawFd>>,
    socket: Option<Socket>,
    /// How many reviews there have been since it was last wanted.
    reviews: u32,
}

impl Hold {
    /// Does nothing if the other end is closed already or cannot be found, or if no fd is free.
    pub(crate) fn take(&mut self, near: &TcpStream) {
        self.reviews = 0;
        if self.socket.is_some() || self.fd == Some(None) {
            return;
        }
        let Ok(address) = near.local_addr() else { return };
        let is_far_end = |&fd: &RawFd| peer_of(fd) == Some(address);
        let own = near.as_raw_fd();
        let mut nearby = (1..SEARCH_RADIUS).flat_map(|distance| [own + distance, own - distance]);
        let fd = self.fd.get_or_insert_with(|| nearby.find(is_far_end)).filter(is_far_end);
        let copy = fd.and_then(|fd| duplicate_socket(fd).ok()?);
        self.socket = copy.filter(|it| is_far_end(&it.as_raw_fd()));
    }

    pub(crate) fn is_held(&self) -> bool {
        self.socket.is_some()
    }

    /// Drops the duplicate once all is sent, if the server has closed its socket or is quiet. The
    /// server's close takes effect only then.
    pub(crate) fn review(&mut self) {
        self.reviews += 1;
        let has_closed =
            |held: &Socket| self.fd.flatten().and_then(peer_of) != peer_of(held.as_raw_fd());
        self.socket
            .take_if(|it| (self.reviews > MAX_REVIEWS || has_closed(it)) && has_sent_all(it));
    }
}

fn has_sent_all(socket: &Socket) -> bool {
    // QEMU lacks `NotSent`. `NotAcknowledged` also waits for the acknowledgement, which may be
    // delayed.
    let count = queued(socket, Queue::NotSent).or_else(|| queued(socket, Queue::NotAcknowledged));
    count.unwrap_or(0) == 0
}

fn peer_of(fd: RawFd) -> Option<SocketAddr> {
    // SAFETY: the call harms no fd, open or not, and writes an address of at most that length.
    let outcome = unsafe {
        SockAddr::try_init(|address, length| match libc::getpeername(fd, address.cast(), length) {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        })
    };
    outcome.ok()?.1.as_socket()
}
