//! A thread that moves bytes between established TLS connections and Deno's HTTP server.
//!
//! ```text
//! client ──TLS──▶ Link ──plaintext, on loopback──▶ Gate ──▶ Deno.serve ──▶ handler
//! ```
//!
//! The server tells links apart by their source addresses. A link keeps its address until
//! TypeScript has heard that it ended, so no stranger can come to be taken for it.

mod link;
mod sys;
mod worker;

use std::cell::RefCell;
use std::io;
use std::net::{Ipv4Addr, Shutdown, SocketAddr};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use mio::{Poll, Waker};
use socket2::Socket;

use crate::session::Session;
use link::Link;
use sys::{Gate, Sources};
use worker::Worker;

pub(crate) struct Relay {
    /// Closing the channel stops the thread.
    running: Option<(Sender<Link>, JoinHandle<io::Result<()>>)>,
    waker: Waker,
    departures: Receiver<Departure>,
    gate: Arc<Gate>,
    sources: Sources,
    /// The server's own sockets, during its shutdown.
    held: RefCell<Vec<Socket>>,
}

/// A link that has ended, with the socket that holds its address.
struct Departure {
    source: SocketAddr,
    _socket: mio::net::TcpStream,
}

impl Relay {
    pub(crate) fn start(port: u16) -> io::Result<Self> {
        let gate = Arc::new(Gate::install((Ipv4Addr::LOCALHOST, port).into())?);
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), worker::WAKER)?;
        let (arrive, arrivals) = mpsc::channel();
        let (depart, departures) = mpsc::channel();
        let worker = Worker::new(poll, gate.clone(), arrivals, depart);
        let thread = thread::Builder::new().name("fermata-relay".into()).spawn(|| worker.run())?;
        Ok(Self {
            running: Some((arrive, thread)),
            waker,
            departures,
            gate,
            sources: Sources::new(),
            held: RefCell::default(),
        })
    }

    /// Takes over the socket between these addresses, which its owner must now leave alone.
    pub(crate) fn add(
        &self,
        session: Session,
        fd_hint: i32,
        local: SocketAddr,
        peer: SocketAddr,
    ) -> io::Result<SocketAddr> {
        let client = sys::find_socket(Some(fd_hint), local, Some(peer))?;
        let (server, source) = self.sources.bind_next()?;
        let link = Link::new(session, client, server, source);
        let sent = self.running.as_ref().and_then(|(arrive, _)| arrive.send(link).ok());
        sent.ok_or_else(|| io::Error::other("the relay has stopped"))?;
        self.waker.wake()?;
        Ok(source)
    }

    /// The HTTP server is about to shut down. It closes a socket as soon as it has written the last
    /// byte, and an HTTP/2 client's next frame would then reset it and drop what is still unsent.
    pub(crate) fn server_stopping(&self) {
        self.held.replace(self.gate.accepted());
    }

    /// The HTTP server has stopped. Links may still have its last bytes to send.
    pub(crate) fn server_stopped(&self) {
        self.gate.remove();
        for socket in self.held.borrow().iter() {
            // It fails only for one that has ended already.
            let _ = socket.shutdown(Shutdown::Write);
        }
    }

    pub(crate) fn sweep(&self) -> Vec<SocketAddr> {
        self.departures.try_iter().map(|departure| departure.source).collect()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let Some((arrive, thread)) = self.running.take() else { return };
        drop(arrive);
        // Waiting means that the sockets are closed by the time that TypeScript goes on.
        if self.waker.wake().is_ok() {
            let _ = thread.join();
        }
    }
}
