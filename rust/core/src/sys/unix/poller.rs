//! Watching fds. The event loop collects their events itself, without waiting. While it sleeps,
//! the *listener* thread waits for the poller as a whole, and only raises the alarm.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token, Waker};

use crate::sync::StaticMutex;
use crate::sys::Watched;

const BATCH: usize = 1024;
const FDS: Token = Token(0);
const ORDERS: Token = Token(1);
/// How often the listener raises the alarm if it cannot wait, as when C has closed its fds.
const BLIND_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) struct Poller {
    poll: Poll,
    events: Events,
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
        Ok(Self { poll, events: Events::with_capacity(BATCH), listener, thread: None })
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
    pub(crate) fn watch(&self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let (registry, token) = (self.poll.registry(), Token(fd as usize));
        let interest = interest_in(events);
        let watched = match registry.reregister(&mut SourceFd(&fd), token, interest) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                registry.register(&mut SourceFd(&fd), token, interest).map(|()| Watched::Anew)
            }
            watched => watched.map(|()| Watched::Again),
        };
        match watched {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(Watched::Never),
            watched => watched,
        }
    }

    /// Reports `fd` if it has one of these `poll` events now, and whenever it gets one anew.
    #[cfg(not(target_os = "linux"))]
    pub(crate) fn watch(&self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let is_known = super::kqueue::has(self.poll.as_raw_fd(), fd);
        if !is_known && super::kqueue::is_file(fd)? {
            return Ok(Watched::Never);
        }
        let (registry, token) = (self.poll.registry(), Token(fd as usize));
        match registry.reregister(&mut SourceFd(&fd), token, interest_in(events)) {
            // Most devices are refused, /dev/null and /dev/tty among them.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(Watched::Never),
            watched => watched.map(|()| if is_known { Watched::Again } else { Watched::Anew }),
        }
    }

    /// Somebody waits anew for a watched fd, which changes nothing here.
    pub(crate) fn renew(&self, _fd: RawFd) {}

    /// Nobody waits for `fd` for now. It stays registered, since another wait is likely to follow.
    pub(crate) fn release(&self, _fd: RawFd) {}

    pub(crate) fn forget(&self, fd: RawFd) {
        // Fails only if it is gone already.
        let _ = self.poll.registry().deregister(&mut SourceFd(&fd));
    }

    /// Adds the fds that have had events, and for each whether it is known to have something to read
    /// and not to have hung up. Any other event is only a hint to look at that number.
    pub(crate) fn collect(&mut self, fds: &mut Vec<(RawFd, bool)>) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(Duration::ZERO)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            polled => polled?,
        }
        fds.extend(self.events.iter().map(|event| {
            let is_readable = event.is_readable() && !event.is_read_closed() && !event.is_error();
            (event.token().0 as RawFd, is_readable)
        }));
        Ok(())
    }

    /// Has the alarm raised once there is something to collect, and at `deadline` at the latest.
    /// It may also be raised for nothing.
    pub(crate) fn arm(&self, hears_fds: bool, deadline: Instant) -> io::Result<()> {
        let Listener { registry, waker, fds, orders, .. } = &*self.listener;
        let mut orders = orders.lock();
        if orders.deadline.is_none_or(|known| deadline < known) {
            orders.deadline = Some(deadline);
            waker.wake()?;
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
        let mut deadline: Option<Instant> = None;
        loop {
            let timeout = deadline.map(|it| it.saturating_duration_since(Instant::now()));
            let polled = poll.poll(&mut events, timeout);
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
            deadline = orders.deadline;
            drop(orders);
            if has_heard || is_time || is_blind {
                (self.alarm)();
            }
        }
    }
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
