//! The fds and times that a driver's jobs and contexts wait for.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::sys::{self, PollFd, Poller, RawFd, Watched};

/// The system says nothing when a watched fd is closed, so all are asked this often.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// Only the poller can tell that a number has gone to another file, at a system call for each. So
/// a sweep asks that of this many.
const CHECKS_PER_SWEEP: usize = 256;
/// macOS refuses a `poll` of over 10,240 fds.
const FDS_PER_POLL: usize = 8192;

/// Who waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Watcher {
    Slot(u32),
    Context(u32),
}

/// Why a watcher is prompted.
#[derive(Clone, Copy)]
pub(super) enum Cause {
    Time,
    /// This fd has something to read, and no other watcher.
    Readable(RawFd),
    /// This fd may have an event.
    Fd(RawFd),
}

pub(super) struct Watches {
    poller: Poller,
    /// The `poll` events wanted of each fd, and by whom; a poller takes an fd only once.
    by_fd: FxHashMap<RawFd, (i16, FxHashSet<Watcher>)>,
    fds: FxHashMap<Watcher, Vec<RawFd>>,
    by_time: BTreeSet<(Instant, Watcher)>,
    deadlines: FxHashMap<Watcher, Instant>,
    lost: FxHashMap<Watcher, RawFd>,
    next_sweep: Instant,
    checked: usize,
    /// For the next collection: fds to name, as `Poller::collect` gives them, and fds to ask.
    prompted: Vec<(RawFd, bool)>,
    to_recheck: Vec<PollFd>,
}

impl Watches {
    pub(super) fn new(poller: Poller) -> Self {
        Self {
            poller,
            by_fd: FxHashMap::default(),
            fds: FxHashMap::default(),
            by_time: BTreeSet::new(),
            deadlines: FxHashMap::default(),
            lost: FxHashMap::default(),
            next_sweep: Instant::now(),
            checked: 0,
            prompted: Vec::new(),
            to_recheck: Vec::new(),
        }
    }

    /// False for an fd that is always ready, and so cannot be watched.
    pub(super) fn add_fd(&mut self, watcher: Watcher, fd: RawFd, events: i16) -> io::Result<bool> {
        self.poller.start()?;
        let events = events | self.by_fd.get(&fd).map_or(0, |(wanted, _)| *wanted);
        if self.watch(fd, events)? == Watched::Never {
            return Ok(false);
        }
        let (wanted, watchers) = self.by_fd.entry(fd).or_default();
        *wanted = events;
        watchers.insert(watcher);
        self.fds.entry(watcher).or_default().push(fd);
        Ok(true)
    }

    /// Has the next collection name a watched fd if it is readable, even with nothing new. One
    /// system call asks for all such fds.
    pub(super) fn recheck(&mut self, fd: RawFd) {
        self.poller.renew(fd);
        self.to_recheck.push(sys::poll_fd(fd, sys::READABLE));
    }

    fn watch(&mut self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let watched = self.poller.watch(fd, events)?;
        if let Some((_, watchers)) = self.by_fd.get(&fd).filter(|_| watched != Watched::Again) {
            self.lost.extend(watchers.iter().map(|&watcher| (watcher, fd)));
            self.prompted.push((fd, false));
        }
        Ok(watched)
    }

    /// An fd that was closed while it was watched, and whose number another file now has.
    pub(super) fn lost_fd(&self, watcher: Watcher) -> Option<RawFd> {
        self.lost.get(&watcher).copied()
    }

    pub(super) fn has_fd(&self, watcher: Watcher, fd: RawFd) -> bool {
        self.by_fd.get(&fd).is_some_and(|(_, watchers)| watchers.contains(&watcher))
    }

    pub(super) fn remove_fds(&mut self, watcher: Watcher) {
        self.lost.remove(&watcher);
        for fd in self.fds.remove(&watcher).into_iter().flatten() {
            let watchers = self.by_fd.get_mut(&fd).map(|(_, watchers)| watchers);
            if watchers.is_some_and(|watchers| watchers.remove(&watcher) && watchers.is_empty()) {
                self.by_fd.remove(&fd);
                self.poller.release(fd);
            }
        }
    }

    pub(super) fn has_timer(&self, watcher: Watcher) -> bool {
        self.deadlines.contains_key(&watcher)
    }

    pub(super) fn set_timer(&mut self, watcher: Watcher, deadline: Instant) -> io::Result<()> {
        self.poller.start()?;
        self.remove_timer(watcher);
        self.deadlines.insert(watcher, deadline);
        self.by_time.insert((deadline, watcher));
        Ok(())
    }

    pub(super) fn remove_timer(&mut self, watcher: Watcher) {
        if let Some(deadline) = self.deadlines.remove(&watcher) {
            self.by_time.remove(&(deadline, watcher));
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, watcher: Watcher) {
        if !self.fds.is_empty() || !self.deadlines.is_empty() {
            self.remove_fds(watcher);
            self.remove_timer(watcher);
        }
    }

    /// Has the next [`collect`](Self::collect) name `fd`, which is about to be closed.
    /// False if nobody watches it.
    pub(super) fn closing(&mut self, fd: RawFd) -> bool {
        self.poller.forget(fd);
        self.by_fd.contains_key(&fd).then(|| self.prompted.push((fd, false))).is_some()
    }

    /// Names each watcher whose time has come, or whose fd may have an event.
    pub(super) fn collect(&mut self, now: Instant, mut found: impl FnMut(Watcher, Cause)) {
        while let Some(&(_, watcher)) = self.by_time.first().filter(|(time, _)| *time <= now) {
            self.remove_timer(watcher);
            found(watcher, Cause::Time);
        }
        if self.by_fd.is_empty() {
            return self.to_recheck.clear();
        }
        if self.poller.collect(&mut self.prompted).is_err() || now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.sweep();
        }
        let has_failed =
            self.to_recheck.chunks_mut(FDS_PER_POLL).any(|fds| sys::poll_now(fds).is_err());
        let with_events = self.to_recheck.drain(..).filter(|it| has_failed || it.revents != 0);
        self.prompted.extend(with_events.map(|it| (it.fd, false)));
        // Of an fd's prompts, the one that knows most stays.
        self.prompted.sort_unstable_by_key(|&(fd, is_readable)| (fd, !is_readable));
        self.prompted.dedup_by_key(|(fd, _)| *fd);
        for (fd, is_readable) in self.prompted.drain(..) {
            let Some((_, watchers)) = self.by_fd.get(&fd) else {
                self.poller.forget(fd);
                continue;
            };
            let is_sure = is_readable && watchers.len() == 1;
            let cause = if is_sure { Cause::Readable(fd) } else { Cause::Fd(fd) };
            watchers.iter().for_each(|&watcher| found(watcher, cause));
        }
    }

    fn sweep(&mut self) {
        let entry = |(&fd, &(events, _))| sys::poll_fd(fd, events);
        let all: Vec<PollFd> = self.by_fd.iter().map(entry).collect();
        let start = if self.checked < all.len() { self.checked } else { 0 };
        self.checked = start + CHECKS_PER_SWEEP;
        for entry in all[start..].iter().take(CHECKS_PER_SWEEP) {
            if self.watch(entry.fd, entry.events).is_err() {
                self.prompted.push((entry.fd, false));
            }
        }
        self.to_recheck.extend(all);
    }

    /// Has the listener stand in, while the event loop sleeps.
    pub(super) fn arm(&self) -> io::Result<()> {
        let sweep = (!self.by_fd.is_empty()).then_some(self.next_sweep);
        let timer = self.by_time.first().map(|&(time, _)| time);
        let deadline = sweep.into_iter().chain(timer).min();
        deadline.map_or(Ok(()), |deadline| self.poller.arm(sweep.is_some(), deadline))
    }
}
