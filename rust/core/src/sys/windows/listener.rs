//! The thread that waits for a poller's sockets and for its deadline, and the events that it has
//! seen.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::windows::io::AsRawSocket;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use windows_sys::Win32::Networking::WinSock::{POLLERR, POLLHUP};

use super::fd::{CLOSED, READABLE, poll_fd, poll_sockets};
use crate::sync::StaticMutex;
use crate::sys::RawFd;

/// How often the listener calls `alarm` if it cannot wait.
const BLIND_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct Listener {
    /// Connected to itself, since only a socket can end a wait for sockets.
    waker: UdpSocket,
    orders: StaticMutex<Orders>,
    alarm: Arc<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct Orders {
    /// The events that each socket has not had yet.
    sockets: FxHashMap<RawFd, i16>,
    heard: Vec<RawFd>,
    hears_fds: bool,
    deadline: Option<Instant>,
    is_woken: bool,
    has_ended: bool,
}

impl Listener {
    pub(super) fn start(alarm: Arc<dyn Fn() + Send + Sync>) -> io::Result<Arc<Self>> {
        let waker = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        waker.connect(waker.local_addr()?)?;
        waker.set_nonblocking(true)?;
        let listener = Arc::new(Self { waker, orders: StaticMutex::default(), alarm });
        let own = listener.clone();
        thread::Builder::new().name("fermata-events".into()).spawn(move || own.listen())?;
        Ok(listener)
    }

    /// Reports each of these events once.
    pub(super) fn add_socket(&self, fd: RawFd, events: i16) -> io::Result<()> {
        let mut orders = self.orders.lock();
        if orders.sockets.insert(fd, events) == Some(events) {
            Ok(())
        } else {
            self.wake(&mut orders)
        }
    }

    pub(super) fn remove_socket(&self, fd: RawFd) {
        self.orders.lock().sockets.remove(&fd);
    }

    /// Any thread may call it.
    pub(super) fn hear(&self, fd: RawFd) {
        let mut orders = self.orders.lock();
        orders.heard.push(fd);
        if std::mem::take(&mut orders.hears_fds) {
            drop(orders);
            (self.alarm)();
        }
    }

    pub(super) fn take_heard(&self, fds: &mut Vec<(RawFd, bool)>) {
        fds.extend(self.orders.lock().heard.drain(..).map(|fd| (fd, false)));
    }

    pub(super) fn arm(&self, hears_fds: bool, deadline: Instant) -> io::Result<()> {
        let mut orders = self.orders.lock();
        orders.hears_fds |= hears_fds;
        let deadline =
            if hears_fds && !orders.heard.is_empty() { Instant::now() } else { deadline };
        if orders.deadline.is_some_and(|known| known <= deadline) {
            return Ok(());
        }
        orders.deadline = Some(deadline);
        self.wake(&mut orders)
    }

    /// The thread is not joined: it could not end while the caller held the loader's lock.
    pub(super) fn end(&self) {
        let mut orders = self.orders.lock();
        orders.has_ended = true;
        // A listener that cannot be woken cannot wait either, and ends by itself.
        let _ = self.wake(&mut orders);
    }

    fn wake(&self, orders: &mut Orders) -> io::Result<()> {
        if !orders.is_woken {
            self.waker.send(&[0])?;
            orders.is_woken = true;
        }
        Ok(())
    }

    fn listen(&self) {
        let mut entries = Vec::new();
        loop {
            let mut orders = self.orders.lock();
            if orders.has_ended {
                return;
            }
            // A byte that is still on its way ends the next wait, and is taken then.
            while self.waker.recv(&mut [0]).is_ok() {}
            orders.is_woken = false;
            entries.clear();
            entries.push(poll_fd(self.waker.as_raw_socket() as RawFd, READABLE));
            entries.extend(orders.sockets.iter().map(|(&fd, &events)| poll_fd(fd, events)));
            let timeout = orders.deadline.map_or(-1, milliseconds_until);
            drop(orders);

            let is_blind =
                poll_sockets(&mut entries, timeout).is_err() || entries[0].revents & CLOSED != 0;
            if is_blind {
                thread::sleep(BLIND_INTERVAL);
            }
            let mut orders = self.orders.lock();
            for entry in entries[1..].iter().filter(|entry| is_blind || entry.revents != 0) {
                orders.note(entry.fd, entry.revents);
            }
            let has_heard = !orders.heard.is_empty() && std::mem::take(&mut orders.hears_fds);
            let is_time = orders.deadline.take_if(|it| *it <= Instant::now()).is_some();
            drop(orders);
            if has_heard || is_time {
                (self.alarm)();
            }
        }
    }
}

impl Orders {
    fn note(&mut self, fd: RawFd, events: i16) {
        let Some(awaited) = self.sockets.get_mut(&fd) else { return };
        *awaited &= !events;
        // These come whether they are asked for or not.
        if *awaited == 0 || events & (POLLHUP | POLLERR | CLOSED) != 0 {
            self.sockets.remove(&fd);
        }
        self.heard.push(fd);
    }
}

fn milliseconds_until(deadline: Instant) -> i32 {
    let left = deadline.saturating_duration_since(Instant::now());
    left.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(i32::MAX)
}
