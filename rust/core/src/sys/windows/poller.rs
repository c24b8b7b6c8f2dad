//! Watching fds. Windows reports only that an fd *is* ready, not that it has become ready. So a
//! reported fd is watched again after a delay (a "rest"), which doubles until a new wait begins. An
//! fd that cannot be waited for is polled after each delay.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::fd::{Kind, handle, kind_of, poll_fd, poll_now};
use super::listener::Listener;
use super::object;
use crate::sys::{RawFd, Watched};

const SHORTEST_REST: Duration = Duration::from_millis(1);
const LONGEST_REST: Duration = Duration::from_millis(256);
const LONGEST_BETWEEN_LOOKS: Duration = Duration::from_millis(16);

pub(crate) struct Poller {
    alarm: Arc<dyn Fn() + Send + Sync>,
    listener: Option<Arc<Listener>>,
    watches: FxHashMap<RawFd, Watch>,
    resting: BTreeSet<(Instant, RawFd)>,
}

struct Watch {
    kind: Kind,
    events: i16,
    wait: Option<object::Wait>,
    next_rest: Duration,
    rests_until: Option<Instant>,
}

impl Poller {
    pub(crate) fn new(alarm: impl Fn() + Send + Sync + 'static) -> io::Result<Self> {
        let (watches, resting) = Default::default();
        Ok(Self { alarm: Arc::new(alarm), listener: None, watches, resting })
    }

    /// Starts the listener, unless it runs. It must have, before anything is watched.
    pub(crate) fn start(&mut self) -> io::Result<()> {
        if self.listener.is_none() {
            self.listener = Some(Listener::start(self.alarm.clone())?);
        }
        Ok(())
    }

    /// Reports `fd` if it has one of these `poll` events now, and whenever it gets one anew.
    pub(crate) fn watch(&mut self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let kind = kind_of(fd)?;
        let known = self.watches.get(&fd).map(|watch| watch.kind);
        self.forget(fd);
        if kind == Kind::File {
            return Ok(Watched::Never);
        }
        let watch = Watch { kind, events, wait: None, next_rest: SHORTEST_REST, rests_until: None };
        self.watches.insert(fd, watch);
        self.listen_for(fd).inspect_err(|_| self.forget(fd))?;
        Ok(if known == Some(kind) { Watched::Again } else { Watched::Anew })
    }

    /// A new wait has begun for a watched fd, so its delay ends.
    pub(crate) fn renew(&mut self, fd: RawFd) {
        let Some(watch) = self.watches.get_mut(&fd).filter(|it| it.rests_until.is_some()) else {
            return;
        };
        watch.next_rest = SHORTEST_REST;
        let now = Instant::now();
        watch.rests_until.replace(now).inspect(|&time| _ = self.resting.remove(&(time, fd)));
        self.resting.insert((now, fd));
    }

    /// Nobody waits for `fd` for now. On Windows, keeping an unused watch has a cost.
    pub(crate) fn release(&mut self, fd: RawFd) {
        self.forget(fd);
    }

    pub(crate) fn forget(&mut self, fd: RawFd) {
        let Some(watch) = self.watches.remove(&fd) else { return };
        watch.rests_until.inspect(|&time| _ = self.resting.remove(&(time, fd)));
        self.listener.iter().for_each(|listener| listener.remove_socket(fd));
    }

    /// Adds the fds that have had events. None is known to be readable: each is a hint to look.
    pub(crate) fn collect(&mut self, fds: &mut Vec<(RawFd, bool)>) -> io::Result<()> {
        let now = Instant::now();
        while let Some(&(time, fd)) = self.resting.first().filter(|(time, _)| *time <= now) {
            self.resting.remove(&(time, fd));
            self.watches.entry(fd).and_modify(|watch| watch.rests_until = None);
            if self.listen_for(fd).is_err() {
                fds.push((fd, false));
            }
        }
        self.listener.iter().for_each(|listener| listener.take_heard(fds));
        fds.iter().for_each(|&(fd, _)| self.rest(fd));
        Ok(())
    }

    /// Makes the listener call `alarm` when there is something to collect, or at `deadline`. The
    /// call may be spurious.
    pub(crate) fn arm(&self, hears_fds: bool, deadline: Instant) -> io::Result<()> {
        let deadline = self.resting.first().map_or(deadline, |&(time, _)| time.min(deadline));
        self.listener.as_ref().map_or(Ok(()), |listener| listener.arm(hears_fds, deadline))
    }

    fn listen_for(&mut self, fd: RawFd) -> io::Result<()> {
        let (Some(listener), Some(watch)) = (&self.listener, self.watches.get_mut(&fd)) else {
            return Ok(());
        };
        match watch.kind {
            Kind::Socket => listener.add_socket(fd, watch.events)?,
            Kind::Object => {
                let listener = listener.clone();
                watch.wait = Some(object::Wait::new(handle(fd), move || listener.hear(fd))?);
            }
            _ if poll_now(&mut [poll_fd(fd, watch.events)])? > 0 => listener.hear(fd),
            _ => self.rest(fd),
        }
        Ok(())
    }

    fn rest(&mut self, fd: RawFd) {
        let watch = self.watches.get_mut(&fd).filter(|watch| watch.rests_until.is_none());
        let Some(watch) = watch else { return };
        let until = Instant::now() + watch.next_rest;
        let longest = match watch.kind {
            Kind::Pipe | Kind::Counter => LONGEST_BETWEEN_LOOKS,
            _ => LONGEST_REST,
        };
        (watch.rests_until, watch.next_rest) = (Some(until), longest.min(2 * watch.next_rest));
        self.resting.insert((until, fd));
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.listener.iter().for_each(|listener| listener.end());
    }
}
