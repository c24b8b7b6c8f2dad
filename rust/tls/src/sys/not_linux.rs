//! What the relay does without, where `linux.rs` and `hold.rs` do not apply.

use mio::net::TcpStream;
use socket2::Socket;

pub(crate) fn unsent(_socket: &TcpStream) -> usize {
    0
}

pub(crate) fn has_peer_closed(_socket: &TcpStream) -> bool {
    false
}

pub(crate) fn pace(_listener: &Socket) -> std::io::Result<()> {
    Ok(())
}

#[derive(Default)]
pub(crate) struct Hold {}

impl Hold {
    pub(crate) fn take(&mut self, _near: &TcpStream) {}

    pub(crate) fn is_held(&self) -> bool {
        false
    }

    pub(crate) fn review(&mut self) {}
}
