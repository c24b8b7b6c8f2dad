//! The relay's event loop.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use rustc_hash::FxHashMap;

use super::Departure;
use super::link::{Link, Progress};
use super::sys::Gate;

pub(super) const WAKER: Token = Token(0);
/// How long a client has to hang up once all has been sent. Closing a socket with bytes unread
/// would reset it, and the client could lose the end of its response.
const LINGER: Duration = Duration::from_secs(1);
/// How often that time starts again for a client that sends on, as HTTP/2 does while it reads.
const MAX_EXTENSIONS: u8 = 30;
const BUFFER_SIZE: usize = 64 * 1024;

pub(super) struct Worker {
    poll: Poll,
    gate: Arc<Gate>,
    arrivals: Receiver<Link>,
    departures: Sender<Departure>,
    /// By number, from 1.
    links: FxHashMap<usize, Link>,
    last_number: usize,
    /// Links that have not yet connected to the server. The gate is open for one at a time.
    line: VecDeque<usize>,
    at_gate: Option<usize>,
    /// Links that may have something to do.
    due: Vec<usize>,
    /// A deadline, a link, and its extensions so far.
    lingering: VecDeque<(Instant, usize, u8)>,
}

impl Worker {
    pub(super) fn new(
        poll: Poll,
        gate: Arc<Gate>,
        arrivals: Receiver<Link>,
        departures: Sender<Departure>,
    ) -> Self {
        let (links, last_number, line, at_gate, due, lingering) = Default::default();
        Self { poll, gate, arrivals, departures, links, last_number, line, at_gate, due, lingering }
    }

    /// Returns when the relay is dropped.
    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(256);
        let mut buffer = vec![0; BUFFER_SIZE];
        loop {
            match self.poll.poll(&mut events, self.timeout()) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            for event in &events {
                let number = Link::number_of(event.token());
                if let Some(link) = self.links.get_mut(&number) {
                    link.note(event);
                    self.due.push(number);
                } else if event.token() == WAKER && !self.take_arrivals() {
                    return Ok(());
                }
            }
            self.pump_links(&mut buffer);
            self.end_lingering();
            self.connect_links();
        }
    }

    fn timeout(&self) -> Option<Duration> {
        if !self.due.is_empty() {
            return Some(Duration::ZERO);
        }
        self.lingering.front().map(|(end, ..)| end.saturating_duration_since(Instant::now()))
    }

    /// False once the relay has been dropped.
    fn take_arrivals(&mut self) -> bool {
        loop {
            match self.arrivals.try_recv() {
                Ok(link) => {
                    self.last_number += 1;
                    self.links.insert(self.last_number, link);
                    self.line.push_back(self.last_number);
                }
                Err(reason) => return reason == TryRecvError::Empty,
            }
        }
    }

    /// On loopback a connection is made at once, unless the server's backlog is full.
    fn connect_links(&mut self) {
        loop {
            if let Some(number) = self.at_gate {
                if self.links.get(&number).is_some_and(|link| !link.is_connected()) {
                    return;
                }
                self.gate.shut();
            }
            self.at_gate = self.line.pop_front();
            let Some(number) = self.at_gate else { return };
            let link = self.links.get_mut(&number);
            if link.is_some_and(|it| it.connect(&self.gate, self.poll.registry(), number).is_err())
            {
                self.end(number);
            }
        }
    }

    fn pump_links(&mut self, buffer: &mut [u8]) {
        let mut due = mem::take(&mut self.due);
        due.sort_unstable();
        due.dedup();
        for number in due {
            let Some(link) = self.links.get_mut(&number) else { continue };
            match catch_unwind(AssertUnwindSafe(|| link.pump(buffer))) {
                Ok(Ok(Progress::Waiting)) => {}
                Ok(Ok(Progress::More)) => self.due.push(number),
                Ok(Ok(Progress::AllSent)) => {
                    self.lingering.push_back((Instant::now() + LINGER, number, 0));
                    self.due.push(number);
                }
                Ok(Ok(Progress::Ended) | Err(_)) | Err(_) => self.end(number),
            }
        }
    }

    fn end_lingering(&mut self) {
        let is_over = |entry: &&(Instant, _, _)| entry.0 <= Instant::now();
        while let Some(&(_, number, extensions)) = self.lingering.front().filter(is_over) {
            self.lingering.pop_front();
            let is_active = self.links.get_mut(&number).is_some_and(Link::is_still_sending);
            if is_active && extensions < MAX_EXTENSIONS {
                self.lingering.push_back((Instant::now() + LINGER, number, extensions + 1));
            } else {
                self.end(number);
            }
        }
    }

    fn end(&mut self, number: usize) {
        if let Some(link) = self.links.remove(&number) {
            // If nobody listens any more, dropping it is all that is left to do.
            let _ = self.departures.send(link.end(self.poll.registry()));
        }
    }
}
