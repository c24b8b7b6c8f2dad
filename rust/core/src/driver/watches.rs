//! The fds and timers that a driver's jobs and contexts wait for.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::sys::{self, PollFd, Poller, RawFd, Watched};

/// The kernel does not report that a watched fd was closed, so all are polled this often.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// Detecting a reused fd number costs a system call for each fd, so a sweep checks only this many.
const CHECKS_PER_SWEEP: usize = 256;
/// macOS refuses a `poll` of over 10,240 fds.
const FDS_PER_POLL: usize = 8192;

/// A slot or a context that waits for an fd or a timer.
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

/// The watchers of one fd, which can be registered with the poller only once.
#[derive(Default)]
struct Watch {
    /// The `poll` events that any of them wants.
    events: i16,
    /// The watchers that are told of every event.
    shared: FxHashSet<Watcher>,
    /// The watchers that would consume an event, in arrival order. Only the first is told.
    queue: BTreeSet<(u64, Watcher)>,
}

pub(super) struct Watches {
    poller: Poller,
    by_fd: FxHashMap<RawFd, Watch>,
    /// Each with the watcher's arrival, if it is in that fd's queue.
    fds: FxHashMap<Watcher, Vec<(RawFd, Option<u64>)>>,
    arrivals: u64,
    by_time: BTreeSet<(Instant, Watcher)>,
    deadlines: FxHashMap<Watcher, Instant>,
    /// Fds that were closed while they were watched.
    lost: FxHashSet<(Watcher, RawFd)>,
    /// The slots that were last prompted with [`Cause::Readable`].
    readable: FxHashSet<Watcher>,
    next_sweep: Instant,
    checked: usize,
    /// For the next collection: fds to report, in `Poller::collect`'s form, and fds to poll.
    prompted: Vec<(RawFd, bool)>,
    to_recheck: Vec<PollFd>,
}

impl Watches {
    pub(super) fn new(poller: Poller) -> Self {
        Self {
            poller,
            by_fd: FxHashMap::default(),
            fds: FxHashMap::default(),
            arrivals: 0,
            by_time: BTreeSet::new(),
            deadlines: FxHashMap::default(),
            lost: FxHashSet::default(),
            readable: FxHashSet::default(),
            next_sweep: Instant::now(),
            checked: 0,
            prompted: Vec::new(),
            to_recheck: Vec::new(),
        }
    }

    /// False for an fd that is always ready, and so cannot be watched.
    pub(super) fn add_fd(&mut self, watcher: Watcher, fd: RawFd, events: i16) -> io::Result<bool> {
        self.add(watcher, fd, events, None)
    }

    /// As [`add_fd`](Self::add_fd), but an event prompts only the first queued watcher.
    pub(super) fn queue_for_fd(
        &mut self,
        watcher: Watcher,
        fd: RawFd,
        events: i16,
    ) -> io::Result<bool> {
        self.arrivals += 1;
        self.add(watcher, fd, events, Some(self.arrivals))
    }

    fn add(
        &mut self,
        watcher: Watcher,
        fd: RawFd,
        events: i16,
        arrival: Option<u64>,
    ) -> io::Result<bool> {
        self.poller.start()?;
        let events = events | self.by_fd.get(&fd).map_or(0, |watch| watch.events);
        if self.watch(fd, events)? == Watched::Never {
            return Ok(false);
        }
        let watch = self.by_fd.entry(fd).or_default();
        watch.events = events;
        match arrival {
            Some(arrival) => watch.queue.insert((arrival, watcher)),
            None => watch.shared.insert(watcher),
        };
        self.fds.entry(watcher).or_default().push((fd, arrival));
        Ok(true)
    }

    /// Makes the next collection report a watched fd if it is readable, even with no new event. One
    /// system call polls all such fds.
    pub(super) fn recheck(&mut self, fd: RawFd) {
        self.poller.renew(fd);
        self.to_recheck.push(sys::poll_fd(fd, sys::READABLE));
    }

    fn watch(&mut self, fd: RawFd, events: i16) -> io::Result<Watched> {
        let watched = self.poller.watch(fd, events)?;
        if let Some(watch) = self.by_fd.get(&fd).filter(|_| watched != Watched::Again) {
            let watchers = watch.shared.iter().chain(watch.queue.iter().map(|(_, it)| it));
            self.lost.extend(watchers.map(|&watcher| (watcher, fd)));
            self.prompted.push((fd, false));
        }
        Ok(watched)
    }

    /// Continues a watcher's wait. Returns any fd that is known to have been closed while it was
    /// watched, and whose number now refers to another file.
    pub(super) fn renew(&mut self, watcher: Watcher) -> Option<RawFd> {
        let mut fds = self.fds.get(&watcher)?.iter().map(|&(fd, _)| fd);
        fds.clone().for_each(|fd| self.poller.renew(fd));
        fds.find(|&fd| self.lost.contains(&(watcher, fd)))
    }

    /// Whether a number no longer stands for the file that the watcher began with. It costs a
    /// system call.
    pub(super) fn has_lost(&mut self, watcher: Watcher, fd: RawFd) -> bool {
        let Some(events) = self.by_fd.get(&fd).map(|watch| watch.events) else { return false };
        self.lost.contains(&(watcher, fd)) || !matches!(self.watch(fd, events), Ok(Watched::Again))
    }

    /// Whether a slot's latest prompt was for something to read, and nothing else was wanted.
    pub(super) fn take_readable(&mut self, watcher: Watcher) -> bool {
        self.readable.remove(&watcher)
    }

    pub(super) fn has_fd(&self, watcher: Watcher, fd: RawFd) -> bool {
        self.by_fd.get(&fd).is_some_and(|watch| watch.shared.contains(&watcher))
    }

    pub(super) fn remove_fds(&mut self, watcher: Watcher) {
        self.readable.remove(&watcher);
        for (fd, arrival) in self.fds.remove(&watcher).into_iter().flatten() {
            self.lost.remove(&(watcher, fd));
            let Some(watch) = self.by_fd.get_mut(&fd) else { continue };
            let was_first = watch.queue.first().is_some_and(|&(_, first)| first == watcher);
            match arrival {
                Some(arrival) => watch.queue.remove(&(arrival, watcher)),
                None => watch.shared.remove(&watcher),
            };
            if watch.shared.is_empty() && watch.queue.is_empty() {
                self.by_fd.remove(&fd);
                self.poller.release(fd);
            } else if was_first && !watch.queue.is_empty() {
                // The next watcher was not told of the event, and data may remain for it.
                self.recheck(fd);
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

    /// Makes the next [`collect`](Self::collect) report `fd`, which is about to be closed. False if
    /// nobody watches it.
    pub(super) fn closing(&mut self, fd: RawFd) -> bool {
        self.poller.forget(fd);
        self.by_fd.contains_key(&fd).then(|| self.prompted.push((fd, false))).is_some()
    }

    /// Reports each watcher whose timer has expired, or whose fd may have an event.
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
        // Keep one prompt for each fd, preferring one that says it is readable.
        self.prompted.sort_unstable_by_key(|&(fd, is_readable)| (fd, !is_readable));
        self.prompted.dedup_by_key(|(fd, _)| *fd);
        for (fd, is_readable) in self.prompted.drain(..) {
            let Some(watch) = self.by_fd.get(&fd) else {
                self.poller.forget(fd);
                continue;
            };
            let is_sure = is_readable && watch.shared.len() + watch.queue.len() == 1;
            let cause = if is_sure { Cause::Readable(fd) } else { Cause::Fd(fd) };
            let queue = watch.queue.iter().map(|(_, watcher)| watcher);
            let lost = queue.clone().take_while(|&&it| self.lost.contains(&(it, fd))).count();
            for &watcher in watch.shared.iter().chain(queue.take(lost + 1)) {
                if is_sure && watch.events == sys::READABLE && matches!(watcher, Watcher::Slot(_)) {
                    self.readable.insert(watcher);
                } else {
                    self.readable.remove(&watcher);
                }
                found(watcher, cause);
            }
        }
    }

    fn sweep(&mut self) {
        let entry = |(&fd, watch): (_, &Watch)| sys::poll_fd(fd, watch.events);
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

    /// Makes the listener watch the fds and timers while the event loop sleeps.
    pub(super) fn arm(&self) -> io::Result<()> {
        let sweep = (!self.by_fd.is_empty()).then_some(self.next_sweep);
        let timer = self.by_time.first().map(|&(time, _)| time);
        let deadline = sweep.into_iter().chain(timer).min();
        deadline.map_or(Ok(()), |deadline| self.poller.arm(sweep.is_some(), deadline))
    }
}
