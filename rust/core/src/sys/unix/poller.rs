//! Watching fds. The event loop collects their events itself, without waiting. While it sleeps, the
//! *listener* thread waits for the poller as a whole, and only calls `alarm`, which wakes the event
//! loop.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token, Waker};
use rustc_hash::FxHashMap;

#[cfg(target_os = "linux")]
use super::epoll_sets::EpollSets;
use super::fd::{self, PollFd};
use crate::sync::StaticMutex;
use crate::sys::Watched;

const BATCH: usize = 1024;
const FDS: Token = Token(0);
const ORDERS: Token = Token(1);
/// How often the listener calls `alarm` if it cannot wait, as when C has closed its fds.
const BLIND_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) struct Poller {
    poll: Poll,
    events: Events,
    /// How many files each number has stood for, which is in its token. A file that is still open
    /// elsewhere stays registered under a number that has gone to another.
    generations: FxHashMap<RawFd, u32>,
    #[cfg(target_os = "linux")]
    sets: EpollSets,
    listener: Arc<Listener>,
    thread: Option<JoinHandle<()>>,
}

struct Listener {
    /// A second poller, in which the first is the one thing watched.
    poll: StaticMutex<Poll>,
    registry: Registry,
    waker: Waker,
    fds: RawFd,
    orders: StaticMutex<Orders>,
    alarm: Box<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct Orders {
    hears_fds: bool,
    /// The fds that it must watch in addition to the poller.
    others: Vec<PollFd>,
    deadline: Option<Instant>,
    has_ended: bool,
}

impl Poller {
    /// Opens every fd that it will ever need.
    pub(crate) fn new(alarm: impl Fn() + Send + Sync + 'static) -> io::Result<Self> {
        let (poll, outer) = (Poll::new()?, Poll::new()?);
        let listener = Arc::new(Listener {
            registry: outer.registry().try_clone()?,
            waker: Waker::new(outer.registry(), ORDERS)?,
            poll: StaticMutex::new(outer),
            fds: poll.as_raw_fd(),
            orders: StaticMutex::default(),
            alarm: Box::new(alarm),
        });
        Ok(Self {
            poll,
            events: Events::with_capacity(BATCH),
            generations: FxHashMap::default(),
            #[cfg(target_os = "linux")]
            sets: EpollSets::new()?,
            listener,
            thread: None,
        })
    }

    /// Starts the listener, unless it runs. It must have, before [`arm`](Self::arm) is of any use.
    pub(crate) fn start(&mut self) -> io::Result<()> {
        if self.thread.is_none() {
            let listener = self.listener.clone();
            let builder = thread::Builder::new().name("fermata-events".into());
            self.thread = Some(builder.spawn(move || listener.listen())?);
        }
        Ok(())
    }

    /// Reports `fd` if it has one of these `poll` events now, and whenever it gets one anew.
    #[cfg(target_os = "linux")]
    pub(crate) fn watch(&mut self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let was_set = self.sets.has(fd);
        if was_set && let Some(watched) = self.sets.watch(fd) {
            return Ok(watched);
        }
        let (registry, interest) = (self.poll.registry(), interest_in(events));
        let generation = self.generations.entry(fd).or_default();
        let watched =
            match registry.reregister(&mut SourceFd(&fd), token(fd, *generation), interest) {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    *generation = generation.wrapping_add(1);
                    if let Some(watched) = self.sets.watch(fd) {
                        return Ok(watched);
                    }
                    let token = token(fd, *generation);
                    registry.register(&mut SourceFd(&fd), token, interest).map(|()| Watched::Anew)
                }
                watched => watched.map(|()| if was_set { Watched::Anew } else { Watched::Again }),
            };
        match watched {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(Watched::Never),
            watched => watched,
        }
    }

    /// Reports `fd` if it has one of these `poll` events now, and whenever it gets one anew.
    #[cfg(not(target_os = "linux"))]
    pub(crate) fn watch(&mut self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let is_known = super::kqueue::has(self.poll.as_raw_fd(), fd);
        if !is_known && super::kqueue::is_file(fd)? {
            return Ok(Watched::Never);
        }
        let (registry, token) = (self.poll.registry(), token(fd, 0));
        match registry.reregister(&mut SourceFd(&fd), token, interest_in(events)) {
            // Most devices are refused, /dev/null and /dev/tty among them.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(Watched::Never),
            watched => watched.map(|()| if is_known { Watched::Again } else { Watched::Anew }),
        }
    }

    /// A new wait has begun for a watched fd.
    pub(crate) fn renew(&mut self, _fd: RawFd) {
        #[cfg(target_os = "linux")]
        self.sets.renew(_fd);
    }

    /// Nobody waits for `fd` for now. It stays registered, since another wait is likely to follow.
    pub(crate) fn release(&mut self, _fd: RawFd) {
        #[cfg(target_os = "linux")]
        self.sets.release(_fd);
    }

    pub(crate) fn forget(&self, fd: RawFd) {
        // Fails only if it is gone already.
        let _ = self.poll.registry().deregister(&mut SourceFd(&fd));
    }

    /// Adds the fds that have had events, and for each whether it is known to have something to
    /// read and not to have hung up. Any other event is only a hint to look at that number.
    pub(crate) fn collect(&mut self, fds: &mut Vec<(RawFd, bool)>) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(Duration::ZERO)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            polled => polled?,
        }
        fds.extend(self.events.iter().map(|event| {
            let is_readable = event.is_readable() && !event.is_read_closed() && !event.is_error();
            let fd = event.token().0 as RawFd;
            let current = token(fd, self.generations.get(&fd).copied().unwrap_or(0));
            (fd, is_readable && event.token() == current)
        }));
        #[cfg(target_os = "linux")]
        self.sets.collect(fds)?;
        Ok(())
    }

    /// Makes the listener call `alarm` when there is something to collect, or at `deadline`. The
    /// call may be spurious.
    pub(crate) fn arm(&self, hears_fds: bool, deadline: Instant) -> io::Result<()> {
        let Listener { registry, waker, fds, orders, .. } = &*self.listener;
        let mut orders = orders.lock();
        if orders.deadline.is_none_or(|known| deadline < known) {
            orders.deadline = Some(deadline);
            waker.wake()?;
        }
        #[cfg(target_os = "linux")]
        {
            let sets = self.sets.entries();
            if !sets.iter().map(|it| it.fd).eq(orders.others.iter().map(|it| it.fd)) {
                orders.others = sets;
                waker.wake()?;
            }
        }
        if hears_fds && !orders.hears_fds {
            registry.register(&mut SourceFd(fds), FDS, Interest::READABLE)?;
            orders.hears_fds = true;
        }
        Ok(())
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.listener.orders.lock().has_ended = true;
        // A listener that cannot be woken cannot wait either, and ends by itself.
        if let (Some(thread), Ok(())) = (self.thread.take(), self.listener.waker.wake()) {
            let _ = thread.join();
        }
    }
}

impl Listener {
    fn listen(&self) {
        let (mut poll, mut events) = (self.poll.lock(), Events::with_capacity(2));
        let (mut deadline, mut others) = (None::<Instant>, Vec::new());
        loop {
            let timeout = deadline.map(|it| it.saturating_duration_since(Instant::now()));
            let polled = wait(&mut poll, &mut events, &mut others, timeout);
            let is_blind = polled.is_err_and(|error| error.kind() != ErrorKind::Interrupted);
            if is_blind {
                thread::sleep(BLIND_INTERVAL);
            }
            let mut orders = self.orders.lock();
            if orders.has_ended {
                return;
            }
            let has_heard = events.iter().any(|event| event.token() == FDS);
            // Once is enough: from now on the event loop is awake, and collects by itself.
            if has_heard && self.registry.deregister(&mut SourceFd(&self.fds)).is_ok() {
                orders.hears_fds = false;
            }
            let is_time = orders.deadline.take_if(|it| *it <= Instant::now()).is_some();
            let has_heard_other = others.iter().any(|other| other.revents != 0);
            if has_heard_other {
                orders.others.clear();
            }
            deadline = orders.deadline;
            others.clone_from(&orders.others);
            drop(orders);
            if has_heard || has_heard_other || is_time || is_blind {
                (self.alarm)();
            }
        }
    }
}

/// Waits for a poller's events, and for other fds that are not in it.
fn wait(
    poll: &mut Poll,
    events: &mut Events,
    others: &mut Vec<PollFd>,
    timeout: Option<Duration>,
) -> io::Result<()> {
    if others.is_empty() {
        return poll.poll(events, timeout);
    }
    let milliseconds = timeout.map(|it| it.as_nanos().div_ceil(1_000_000));
    others.push(fd::poll_fd(poll.as_raw_fd(), fd::READABLE));
    let polled = fd::poll(others, milliseconds.map_or(-1, |it| it.try_into().unwrap_or(i32::MAX)));
    others.pop();
    poll.poll(events, Some(Duration::ZERO)).and(polled.map(drop))
}

fn token(fd: RawFd, generation: u32) -> Token {
    Token((generation as usize) << 32 | fd as usize)
}

/// Errors and hang-ups come with any interest, so one that names nothing else asks to read.
fn interest_in(events: i16) -> Interest {
    const WRITING: i16 = libc::POLLOUT | libc::POLLWRNORM | libc::POLLWRBAND;
    let interest = match (events & WRITING, events & !WRITING) {
        (0, _) => Interest::READABLE,
        (_, 0) => Interest::WRITABLE,
        _ => Interest::READABLE | Interest::WRITABLE,
    };
    #[cfg(target_os = "linux")]
    if events & libc::POLLPRI != 0 {
        return interest | Interest::PRIORITY;
    }
    interest
}
