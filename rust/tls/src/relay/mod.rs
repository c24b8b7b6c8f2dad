//! A thread that moves bytes between established TLS connections and Deno's HTTP server.
//!
//! ```text
//! client ──TLS──▶ Link ──plaintext, on loopback──▶ Deno.serve ──▶ handler
//! ```
//!
//! A link is one client's connection together with its loopback connection. The server identifies
//! links by their source addresses, and refuses other local connections. A link keeps its address
//! until TypeScript knows that it ended, so no other connection can impersonate it.

mod link;
mod sources;
mod sys;
mod worker;

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mio::{Poll, Waker};
use rustc_hash::{FxHashMap, FxHashSet};
use socket2::{Socket, TcpKeepalive};

use crate::failure::{Failure, Result};
use crate::session::Session;
use link::Link;
use sources::{Source, Sources};
use worker::{Order, Worker};

/// How long a client may be silent before the kernel asks whether it is still there.
const KEEP_ALIVE: Duration = Duration::from_secs(60);

const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Relay {
    /// Closing the channel stops the thread.
    running: Option<(Sender<Order>, JoinHandle<io::Result<()>>)>,
    waker: Waker,
    departures: Receiver<Departure>,
    server: SocketAddr,
    sources: Sources,
    links: RefCell<FxHashMap<u32, Arc<Notes>>>,
    last_number: Cell<u32>,
    /// The server's own sockets, during its shutdown.
    held: RefCell<Vec<Socket>>,
}

/// What the event loop and the relay's thread share of a link.
struct Notes {
    /// Starts at 1.
    number: u32,
    source: SocketAddr,
    _keeper: Option<Socket>,
    is_served: AtomicBool,
    target: Mutex<Vec<u8>>,
}

/// A link that has ended, with the socket that holds its address.
struct Departure {
    number: u32,
    /// What went wrong on this side.
    fault: Option<String>,
    _socket: mio::net::TcpStream,
}

impl Relay {
    pub(crate) fn start(port: u16, idle_ms: u32) -> Result<Self> {
        let server = (Ipv4Addr::LOCALHOST, port).into();
        let listener = sys::find_socket(None, server, None)?;
        let listener =
            listener.ok_or_else(|| Failure::internal("the HTTP server has no socket"))?;
        sys::pace(&listener)?;
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), worker::WAKER)?;
        let (order, orders) = mpsc::channel();
        let (depart, departures) = mpsc::channel();
        let idle_timeout = (idle_ms > 0).then(|| Duration::from_millis(idle_ms.into()));
        let worker = Worker::new(poll, (listener, server), idle_timeout, orders, depart);
        let thread = thread::Builder::new().name("fermata-relay".into()).spawn(|| worker.run())?;
        let (sources, links, last_number, held) = Default::default();
        let running = Some((order, thread));
        Ok(Self { running, waker, departures, server, sources, links, last_number, held })
    }

    /// Takes over the socket between these addresses, which its owner must now leave alone.
    pub(crate) fn add(
        &self,
        session: Session,
        fd_hint: i32,
        local: SocketAddr,
        peer: SocketAddr,
    ) -> Result<(u32, SocketAddr)> {
        let gone = || Failure::new("CONNECTION_CUT", "the peer has reset the connection");
        let client = sys::find_socket(Some(fd_hint), local, Some(peer))?.ok_or_else(gone)?;
        client.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE)).map_err(|_| gone())?;
        let Source { socket: server, address: source, keeper } = self.sources.bind_next()?;
        let (number, (is_served, target)) = (self.free_number(), Default::default());
        let notes = Arc::new(Notes { number, source, _keeper: keeper, is_served, target });
        self.order(Order::Add(
            number,
            Box::new(Link::new(session, client, server, notes.clone())),
        ))?;
        self.links.borrow_mut().insert(number, notes);
        Ok((number, source))
    }

    /// Sends the server a short request from an address that is not a link's. The kernel accepts it
    /// at once.
    pub(crate) fn probe(&self, request: &[u8]) -> Result<TcpStream> {
        let mut stream = TcpStream::connect_timeout(&self.server, PROBE_TIMEOUT)?;
        stream.write_all(request)?;
        Ok(stream)
    }

    pub(crate) fn set_served(&self, link: u32, is_served: bool) {
        self.links.borrow().get(&link).inspect(|notes| notes.is_served.store(is_served, Relaxed));
    }

    pub(crate) fn take_target(&self, link: u32) -> Vec<u8> {
        self.links
            .borrow()
            .get(&link)
            .map(|notes| notes.swap_target(Vec::new()))
            .unwrap_or_default()
    }

    /// The HTTP server is about to shut down. It closes a socket as soon as it has written the last
    /// byte, and an HTTP/2 client's next frame would then reset it and drop what is still unsent.
    /// Connections that are not links are closed, so that they cannot delay the shutdown.
    pub(crate) fn server_stopping(&self) {
        let sources: FxHashSet<_> = self.links.borrow().values().map(|it| it.source).collect();
        // With no fd to spare, the shutdown goes ahead without these steps.
        for socket in sys::sockets_at(self.server).into_iter().flatten().flatten() {
            match socket.peer_addr().ok().and_then(|peer| peer.as_socket()) {
                Some(peer) if sources.contains(&peer) => self.held.borrow_mut().push(socket),
                Some(_) => sys::hang_up(&socket),
                None => {}
            }
        }
    }

    /// The HTTP server has stopped. Links may still have its last bytes to send.
    pub(crate) fn server_stopped(&self) -> Result<()> {
        for socket in self.held.borrow().iter() {
            // It fails only for one that has ended already.
            let _ = socket.shutdown(Shutdown::Write);
        }
        self.order(Order::ReleasePort)
    }

    pub(crate) fn sweep(&self) -> Vec<(SocketAddr, Option<String>)> {
        let mut links = self.links.borrow_mut();
        let gone = |it: Departure| Some((links.remove(&it.number)?.source, it.fault));
        self.departures.try_iter().filter_map(gone).collect()
    }

    fn order(&self, order: Order) -> Result<()> {
        let sent = self.running.as_ref().and_then(|(orders, _)| orders.send(order).ok());
        sent.ok_or_else(|| Failure::internal("the relay has stopped"))?;
        Ok(self.waker.wake()?)
    }

    fn free_number(&self) -> u32 {
        loop {
            self.last_number.set(self.last_number.get() % i32::MAX as u32 + 1);
            if !self.links.borrow().contains_key(&self.last_number.get()) {
                return self.last_number.get();
            }
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let Some((orders, thread)) = self.running.take() else { return };
        drop(orders);
        // Waiting means that the sockets are closed by the time that TypeScript goes on.
        if self.waker.wake().is_ok() {
            let _ = thread.join();
        }
    }
}

impl Notes {
    /// The HTTP server makes the same URL of `GET /` as of `GET http://host/`, and only the first
    /// is to become `https:`. So if `plaintext` starts as the second does, its target is kept.
    fn note_target(&self, plaintext: &[u8]) {
        let method = plaintext.iter().take(16).take_while(|it| it.is_ascii_uppercase()).count();
        if method > 0 && plaintext[method..].starts_with(b" http://") {
            let target = plaintext[method + 1..].iter().take_while(|&&byte| byte != b' ');
            self.swap_target(target.copied().collect());
        }
    }

    fn swap_target(&self, target: Vec<u8>) -> Vec<u8> {
        std::mem::replace(&mut self.target.lock().unwrap_or_else(PoisonError::into_inner), target)
    }
}
