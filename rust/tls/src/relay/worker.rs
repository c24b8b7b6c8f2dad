//! The relay's event loop.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use rustc_hash::{FxHashMap, FxHashSet};
use socket2::Socket;

use super::Departure;
use super::link::{Link, Progress};

pub(super) const WAKER: Token = Token(0);
/// Once all has been sent, a link stays until its client has it and is silent for this long.
/// Closing a socket that then gets more would reset it, and drop the end of the response.
const LINGER: Duration = Duration::from_secs(1);
/// How many times [`LINGER`] may restart.
const MAX_EXTENSIONS: u8 = 30;
/// How many times the links are checked per idle timeout.
const LOOKS: u32 = 4;
/// How often the links that hold the server's socket see whether they still need to.
const REVIEW: Duration = Duration::from_millis(25);
const BUFFER_SIZE: usize = 64 * 1024;

pub(super) enum Order {
    Add(u32, Box<Link>),
    /// The HTTP server has stopped.
    ReleasePort,
}

pub(super) struct Worker {
    poll: Poll,
    /// The HTTP server's listener. Holding it stops another process from binding the port and
    /// receiving plaintext.
    server: Option<(Socket, SocketAddr)>,
    orders: Receiver<Order>,
    departures: Sender<Departure>,
    links: FxHashMap<u32, Box<Link>>,
    /// Links that may have something to do.
    due: Vec<u32>,
    /// A deadline, a link, and its extensions so far.
    lingering: VecDeque<(Instant, u32, u8)>,
    /// The links that hold the server's socket, and the time of their next review.
    holders: (FxHashSet<u32>, Instant),
    /// With an idle timeout: the time of the next check, and the interval between checks.
    looks: Option<(Instant, Duration)>,
}

impl Worker {
    pub(super) fn new(
        poll: Poll,
        server: (Socket, SocketAddr),
        idle_timeout: Option<Duration>,
        orders: Receiver<Order>,
        departures: Sender<Departure>,
    ) -> Self {
        let (links, due, lingering) = Default::default();
        let looks = idle_timeout.map(|timeout| (Instant::now(), timeout / LOOKS));
        let (server, holders) = (Some(server), (FxHashSet::default(), Instant::now()));
        Self { poll, server, orders, departures, links, due, lingering, holders, looks }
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
                } else if event.token() == WAKER && !self.take_orders() {
                    return Ok(());
                }
            }
            self.pump_links(&mut buffer);
            self.review_holds();
            self.end_lingering();
            self.end_idle();
        }
    }

    fn timeout(&self) -> Option<Duration> {
        if !self.due.is_empty() {
            return Some(Duration::ZERO);
        }
        let look = self.looks.filter(|_| !self.links.is_empty()).map(|(next, _)| next);
        let review = (!self.holders.0.is_empty()).then_some(self.holders.1);
        let next =
            [self.lingering.front().map(|it| it.0), look, review].into_iter().flatten().min();
        next.map(|it| it.saturating_duration_since(Instant::now()))
    }

    /// False once the relay has been dropped.
    fn take_orders(&mut self) -> bool {
        loop {
            match self.orders.try_recv() {
                Ok(Order::Add(number, link)) => self.add(number, link),
                Ok(Order::ReleasePort) => {
                    // A link that is still trying to connect could reach the port's next owner.
                    self.numbers_of(|link| !link.is_connected()).for_each(|it| self.end(it, None));
                    self.server = None;
                }
                Err(reason) => return reason == TryRecvError::Empty,
            }
        }
    }

    fn add(&mut self, number: u32, mut link: Box<Link>) {
        let outcome = self.server.as_ref().map(|it| link.connect(it.1, self.poll.registry()));
        self.links.insert(number, link);
        match outcome {
            Some(Ok(())) => {}
            Some(Err(error)) => self.end(number, Some(error.to_string())),
            None => self.end(number, None),
        }
    }

    fn pump_links(&mut self, buffer: &mut [u8]) {
        let mut due = mem::take(&mut self.due);
        due.sort_unstable();
        due.dedup();
        for number in due {
            let Some(link) = self.links.get_mut(&number) else { continue };
            let outcome = catch_unwind(AssertUnwindSafe(|| link.pump(buffer)));
            if link.hold.is_held() {
                self.holders.0.insert(number);
            }
            match outcome {
                Ok(Ok(Progress::Waiting)) => {}
                Ok(Ok(Progress::More)) => self.due.push(number),
                Ok(Ok(Progress::AllSent)) => {
                    self.lingering.push_back((Instant::now() + LINGER, number, 0));
                    self.due.push(number);
                }
                Ok(Ok(Progress::Ended) | Err(_)) => self.end(number, None),
                Err(_) => self.end(number, Some("the relay panicked".into())),
            }
        }
    }

    fn review_holds(&mut self) {
        let (holders, next) = &mut self.holders;
        if holders.is_empty() || Instant::now() < *next {
            return;
        }
        *next = Instant::now() + REVIEW;
        holders.retain(|number| {
            let Some(link) = self.links.get_mut(number) else { return false };
            link.hold.review();
            link.hold.is_held()
        });
    }

    fn end_lingering(&mut self) {
        let is_over = |entry: &&(Instant, _, _)| entry.0 <= Instant::now();
        while let Some(&(_, number, extensions)) = self.lingering.front().filter(is_over) {
            self.lingering.pop_front();
            let is_active = self.links.get_mut(&number).is_some_and(|link| !link.has_settled());
            if is_active && extensions < MAX_EXTENSIONS {
                self.lingering.push_back((Instant::now() + LINGER, number, extensions + 1));
            } else {
                self.end(number, None);
            }
        }
    }

    fn end_idle(&mut self) {
        let Some((next, interval)) = self.looks.as_mut().filter(|it| it.0 <= Instant::now()) else {
            return;
        };
        *next = Instant::now() + *interval;
        // A link's first check may come immediately, so it does not count.
        for number in self.numbers_of(|link| link.count_silences() > LOOKS) {
            let fault = self.links[&number].say_goodbye().err();
            self.end(number, fault.map(|it| it.to_string()));
        }
    }

    fn numbers_of(&mut self, test: impl Fn(&mut Link) -> bool) -> std::vec::IntoIter<u32> {
        let chosen =
            self.links.iter_mut().filter_map(|(&number, link)| test(link).then_some(number));
        chosen.collect::<Vec<_>>().into_iter()
    }

    fn end(&mut self, number: u32, fault: Option<String>) {
        if let Some(link) = self.links.remove(&number) {
            // If nobody listens any more, dropping it is all that is left to do.
            let _ = self.departures.send(link.end(self.poll.registry(), fault));
        }
    }
}
