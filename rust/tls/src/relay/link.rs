//! One client's TLS connection, joined to a plaintext connection to the HTTP server.

use std::io::{self, ErrorKind, Read, Write};
use std::mem;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use socket2::{SockRef, Socket};

use super::sys;
use super::{Departure, Notes};
use crate::failure::Result;
use crate::session::{Plaintext, Session};

/// The most that is read and dropped from a client once all has been sent to it.
const MAX_DISCARDED: usize = 16 << 20;

/// Each direction holds at most one buffer's worth, and reads no more until that is written.
pub(super) struct Link {
    session: Session,
    client: End,
    server: End,
    notes: Arc<Notes>,
    /// Plaintext that the server's socket has not yet accepted.
    backlog: Vec<u8>,
    upstream: Flow,
    downstream: Flow,
    /// Whether the server has closed its socket, though its last bytes may not have come yet.
    has_server_left: bool,
    pub(super) hold: sys::Hold,
    discarded: usize,
    /// How many bytes the client had not acknowledged at the last idle check.
    unacknowledged: usize,
    /// How many consecutive idle checks found the link waiting for a silent client.
    silences: u32,
}

#[derive(PartialEq)]
enum Flow {
    Open,
    /// Its source has ended, and the end is still to be passed on.
    Ending,
    Ended,
}

pub(super) enum Progress {
    /// Nothing more can be done until the poller says so.
    Waiting,
    /// There is more to do, after the other links have run.
    More,
    /// The client has just been sent its last byte.
    AllSent,
    Ended,
}

impl Link {
    /// `server` is bound to its source, and not yet connected.
    pub(super) fn new(session: Session, client: Socket, server: Socket, notes: Arc<Notes>) -> Self {
        let (client, server) = (End::new(client), End::new(server));
        let (upstream, downstream) = (Flow::Open, Flow::Open);
        let (backlog, has_server_left, hold, discarded, unacknowledged, silences) =
            Default::default();
        Self {
            session,
            client,
            server,
            notes,
            backlog,
            upstream,
            downstream,
            has_server_left,
            hold,
            discarded,
            unacknowledged,
            silences,
        }
    }

    pub(super) fn number_of(token: Token) -> u32 {
        (token.0 / 2) as u32
    }

    pub(super) fn connect(&mut self, server: SocketAddr, poller: &Registry) -> io::Result<()> {
        sys::start_connecting(SockRef::from(&self.server.stream), server)?;
        let (interest, first) =
            (Interest::READABLE | Interest::WRITABLE, 2 * self.notes.number as usize);
        poller.register(&mut self.client.stream, Token(first), interest)?;
        poller.register(&mut self.server.stream, Token(first + 1), interest)
    }

    pub(super) fn is_connected(&self) -> bool {
        self.server.has_stirred
            || sys::KNOWS_PEER_ONCE_CONNECTED && self.server.stream.peer_addr().is_ok()
    }

    pub(super) fn note(&mut self, event: &Event) {
        let end =
            if event.token().0.is_multiple_of(2) { &mut self.client } else { &mut self.server };
        end.has_stirred = true;
        end.has_hung_up |= event.is_read_closed() || event.is_error();
        end.is_readable |= event.is_readable() || end.has_hung_up;
        end.has_failed |= event.is_error();
    }

    pub(super) fn pump(&mut self, buffer: &mut [u8]) -> Result<Progress> {
        if self.client.has_failed {
            return Ok(Progress::Ended);
        }
        if !self.server.has_stirred {
            return Ok(Progress::Waiting);
        }
        if self.downstream == Flow::Ended {
            return Ok(match self.client.read(buffer) {
                Some(0) => Progress::Ended,
                Some(count) => {
                    self.discarded += count;
                    if self.discarded > MAX_DISCARDED { Progress::Ended } else { Progress::More }
                }
                None => Progress::Waiting,
            });
        }
        let has_more = self.pump_upstream(buffer)? | self.pump_downstream(buffer)?;
        Ok(match self.downstream {
            Flow::Ended => Progress::AllSent,
            _ if has_more => Progress::More,
            _ => Progress::Waiting,
        })
    }

    /// Once all has been sent: whether the client has it, and has been silent since the last check.
    pub(super) fn has_settled(&mut self) -> bool {
        !mem::take(&mut self.client.has_spoken) && sys::unacknowledged(&self.client.stream) == 0
    }

    /// How many consecutive checks, including this one, found the link waiting for a silent client
    /// to send a request or read a response.
    pub(super) fn count_silences(&mut self) -> u32 {
        if self.downstream == Flow::Ended {
            return 0;
        }
        let unacknowledged = sys::unacknowledged(&self.client.stream);
        let has_moved = mem::take(&mut self.client.has_spoken)
            | mem::take(&mut self.server.has_spoken)
            | (mem::replace(&mut self.unacknowledged, unacknowledged) != unacknowledged);
        let is_waiting =
            unacknowledged > 0 || self.server.is_readable || !self.notes.is_served.load(Relaxed);
        self.silences = if is_waiting && !has_moved { self.silences + 1 } else { 0 };
        self.silences
    }

    /// Queues close_notify for a link that is about to end, unless that cuts a response short.
    pub(super) fn say_goodbye(&self) -> Result<()> {
        let is_at_rest = !self.server.is_readable && !self.notes.is_served.load(Relaxed);
        if is_at_rest { self.session.close_write() } else { Ok(()) }
    }

    /// Moves one buffer from the client to the server. True if another may be ready.
    fn pump_upstream(&mut self, buffer: &mut [u8]) -> Result<bool> {
        if !self.backlog.is_empty() {
            let mut backlog = mem::take(&mut self.backlog);
            let written = self.write_to_server(&backlog);
            self.backlog = backlog.split_off(written);
        }
        let mut has_read = false;
        while self.backlog.is_empty() && self.upstream == Flow::Open {
            match self.session.read(buffer)? {
                Plaintext::Bytes(count) => {
                    self.notes.note_target(&buffer[..count]);
                    let written = self.write_to_server(&buffer[..count]);
                    self.backlog = buffer[written..count].to_vec();
                }
                Plaintext::Ended => self.upstream = Flow::Ending,
                Plaintext::Pending if mem::replace(&mut has_read, true) => {
                    return Ok(self.client.is_readable);
                }
                Plaintext::Pending => match self.client.read(buffer) {
                    // HTTP's framing tells the server whether a request was cut short.
                    Some(0) => self.upstream = Flow::Ending,
                    Some(count) => _ = self.session.receive(&buffer[..count]),
                    None => break,
                },
            }
        }
        if self.upstream == Flow::Ending {
            self.upstream = Flow::Ended;
            let _ = self.server.stream.shutdown(Shutdown::Write);
        }
        Ok(false)
    }

    /// A server that has stopped reading may have answered, so a failed write only discards the
    /// bytes.
    fn write_to_server(&mut self, bytes: &[u8]) -> usize {
        // A closed socket answers a byte with a reset, and drops the rest of its response.
        if self.server.is_readable && !self.has_server_left {
            self.has_server_left = sys::has_peer_closed(&self.server.stream);
        }
        if self.has_server_left {
            return bytes.len();
        }
        // On Windows the poller reports writability only after a write would have blocked.
        let mut written = 0;
        while written < bytes.len() {
            match (&self.server.stream).write(&bytes[written..]) {
                Ok(count) => written += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => {
                    self.server.was_reset |= error.kind() == ErrorKind::ConnectionReset;
                    // The error may be transient, like ENOBUFS, and later bytes must not fill the
                    // gap. This fails only if the connection has ended anyway.
                    let _ = self.server.stream.shutdown(Shutdown::Write);
                    return bytes.len();
                }
            }
        }
        written
    }

    /// Moves one buffer from the server to the client. True if another may be ready.
    fn pump_downstream(&mut self, buffer: &mut [u8]) -> Result<bool> {
        if self.downstream == Flow::Open && self.session.send(&mut self.client.stream)? {
            let count = self.server.read(buffer);
            if count == Some(buffer.len()) {
                self.hold.take(&self.server.stream);
            }
            match count {
                Some(0) => {
                    // A reset may have cut the response short, which must not look like its end.
                    if !self.server.was_reset {
                        self.session.close_write()?;
                    }
                    self.downstream = Flow::Ending;
                }
                Some(count) => {
                    self.session.write(&buffer[..count])?;
                    let is_sent = self.session.send(&mut self.client.stream)?;
                    return Ok(is_sent && self.server.is_readable);
                }
                None => {}
            }
        }
        if self.downstream == Flow::Open && self.server.is_readable {
            // The client has fallen behind.
            self.hold.take(&self.server.stream);
        }
        if self.downstream == Flow::Ending && self.session.send(&mut self.client.stream)? {
            self.client.stream.shutdown(Shutdown::Write)?;
            self.downstream = Flow::Ended;
        }
        Ok(false)
    }

    /// Shuts down both sockets, even if they have duplicates. Errors no longer matter.
    pub(super) fn end(mut self, poller: &Registry, fault: Option<String>) -> Departure {
        let _alert = self.session.send(&mut self.client.stream);
        for end in [&mut self.client, &mut self.server] {
            let _ = poller.deregister(&mut end.stream);
            sys::hang_up(&SockRef::from(&end.stream));
        }
        Departure { number: self.notes.number, fault, _socket: self.server.stream }
    }
}

/// A socket, and the state that the edge-triggered poller has reported.
struct End {
    stream: TcpStream,
    has_stirred: bool,
    is_readable: bool,
    has_hung_up: bool,
    has_failed: bool,
    was_reset: bool,
    /// Whether bytes have been read since the last check.
    has_spoken: bool,
}

impl End {
    fn new(socket: Socket) -> Self {
        Self {
            stream: TcpStream::from_std(socket.into()),
            has_stirred: false,
            is_readable: false,
            has_hung_up: false,
            has_failed: false,
            was_reset: false,
            has_spoken: false,
        }
    }

    /// `None` if there is nothing yet, and 0 for an end of any kind.
    fn read(&mut self, buffer: &mut [u8]) -> Option<usize> {
        if !self.is_readable {
            return None;
        }
        let count = match self.stream.read(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => None,
            outcome => {
                self.was_reset |= outcome.is_err();
                Some(outcome.unwrap_or(0))
            }
        };
        self.has_spoken |= count.is_some_and(|it| it > 0);
        // A short read has emptied the socket, which saves a read that would block.
        let is_emptied = |it| sys::HEARS_OF_NEW_BYTES && (1..buffer.len()).contains(&it);
        self.is_readable = count.is_some_and(|it| !is_emptied(it) || self.has_hung_up);
        count
    }
}
