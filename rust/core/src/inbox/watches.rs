//! The one poller behind all of a host's wait fds.

use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use polling::{Event, Events, Poller};
use rustc_hash::{FxHashMap, FxHashSet};

use super::HEARTBEAT;
use crate::sync::Mutex;

pub(super) struct Watches {
    poller: Poller,
    /// The contexts that wait for each fd; a poller takes an fd only once.
    contexts: Mutex<FxHashMap<RawFd, FxHashSet<u32>>>,
    listener: Mutex<Listener>,
}

struct Listener {
    events: Events,
    last_sweep: Instant,
}

impl Watches {
    pub(super) fn new() -> io::Result<Self> {
        let listener = Mutex::new(Listener { events: Events::new(), last_sweep: Instant::now() });
        Ok(Self { poller: Poller::new()?, contexts: Mutex::default(), listener })
    }

    pub(super) fn add(&self, fd: RawFd, context: u32) -> io::Result<()> {
        let mut contexts = self.contexts.lock();
        contexts.entry(fd).or_default().insert(context);
        self.register(fd, Event::readable(fd as usize)).or_else(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => self.rearm(fd),
            _ => Err(error),
        })
    }

    pub(super) fn remove(&self, fd: RawFd, context: u32) {
        let mut contexts = self.contexts.lock();
        if contexts.get_mut(&fd).is_some_and(|set| set.remove(&context) && set.is_empty()) {
            contexts.remove(&fd);
            self.deregister(fd);
        }
    }

    /// Stops watching `fd`, and gives the contexts that did.
    pub(super) fn forget(&self, fd: RawFd) -> impl Iterator<Item = u32> + use<> {
        let mut contexts = self.contexts.lock();
        contexts.remove(&fd).inspect(|_| self.deregister(fd)).into_iter().flatten()
    }

    /// False for an fd that is always ready, such as a regular file.
    pub(super) fn accepts(&self, fd: RawFd) -> bool {
        let contexts = self.contexts.lock();
        if contexts.contains_key(&fd) {
            return true;
        }
        let registered = self.register(fd, Event::none(fd as usize));
        self.deregister(fd);
        !registered.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    }

    /// Gives the contexts whose fds are readable, or were closed behind the poller's back.
    pub(super) fn wait(&self, timeout: Duration) -> Vec<u32> {
        let mut listener = self.listener.lock();
        listener.events.clear();
        // A failed wait reports nothing, and the next one tries again.
        let _ = self.poller.wait(&mut listener.events, Some(timeout));
        let contexts = self.contexts.lock();
        let mut fds: Vec<RawFd> = listener.events.iter().map(|event| event.key as RawFd).collect();
        if listener.last_sweep.elapsed() >= HEARTBEAT {
            listener.last_sweep = Instant::now();
            fds.extend(contexts.keys().filter(|&&fd| self.rearm(fd).is_err()));
        }
        fds.iter().filter_map(|fd| contexts.get(fd)).flatten().copied().collect()
    }

    pub(super) fn interrupt(&self) {
        // If it fails, the heartbeat ends the wait.
        let _ = self.poller.notify();
    }

    fn register(&self, fd: RawFd, interest: Event) -> io::Result<()> {
        // SAFETY: the system drops a closed fd from the poller by itself. An event is only a hint
        // to look at that number again, so a stale one does no harm.
        unsafe { self.poller.add(fd, interest) }
    }

    fn rearm(&self, fd: RawFd) -> io::Result<()> {
        self.poller.modify(borrow(fd), Event::readable(fd as usize))
    }

    fn deregister(&self, fd: RawFd) {
        // Fails only if it is gone already.
        let _ = self.poller.delete(borrow(fd));
    }
}

fn borrow<'a>(fd: RawFd) -> BorrowedFd<'a> {
    // SAFETY: it is not negative, and is only named to the poller, which refuses a closed one.
    unsafe { BorrowedFd::borrow_raw(fd) }
}
