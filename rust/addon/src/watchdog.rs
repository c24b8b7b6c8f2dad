//! The thread that repeats a ring until it is answered.
//!
//! Deno's event loop looks for tasks, and only then registers its waker. A task that another thread
//! queues between the two stays queued while the loop sleeps, and Node-API reports success. No
//! caller can tell that from a busy loop, so every ring that stays unanswered is repeated.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// The shortest time between two checks, and before a ring's first repeat. Losses are rare,
/// and each check costs a busy process a switch of threads.
const PERIOD: Duration = Duration::from_millis(4);
const STACK_SIZE: usize = 256 * 1024;

/// What the watchdog needs of a bell.
pub(crate) trait Watched: Send + Sync {
    /// The number of the ring that waits for an answer, if one can still get it.
    fn unanswered(&self) -> Option<usize>;
    /// Sends that ring again.
    fn repeat(&self, ring: usize);
}

/// A handle to the thread, which all the bells of a library share. It never ends.
#[derive(Clone)]
pub(crate) struct Watchdog {
    thread: Thread,
    watches: Arc<Mutex<Vec<Watch>>>,
}

struct Watch {
    bell: Weak<dyn Watched>,
    overdue: Option<Overdue>,
}

/// A ring that was unanswered at the last check.
struct Overdue {
    ring: usize,
    first_seen: Instant,
    next_repeat: Instant,
}

impl Watchdog {
    /// Starts the thread, unless it is running.
    pub(crate) fn get() -> io::Result<Self> {
        static RUNNING: Mutex<Option<Watchdog>> = Mutex::new(None);
        let mut running = lock(&RUNNING);
        if let Some(watchdog) = &*running {
            return Ok(watchdog.clone());
        }
        let watches = Arc::<Mutex<Vec<Watch>>>::default();
        let shared = watches.clone();
        let builder = thread::Builder::new().name("fermata-bell".into()).stack_size(STACK_SIZE);
        let thread = builder.spawn(move || run(&shared))?.thread().clone();
        Ok(running.insert(Self { thread, watches }).clone())
    }

    /// Watches a bell for as long as it lives.
    pub(crate) fn watch(&self, bell: Weak<dyn Watched>) {
        let mut watches = lock(&self.watches);
        watches.retain(|watch| watch.bell.strong_count() > 0);
        watches.push(Watch { bell, overdue: None });
    }

    /// Must follow each new ring. While rings keep coming, it makes no system call.
    pub(crate) fn notify(&self) {
        self.thread.unpark();
    }
}

fn run(watches: &Mutex<Vec<Watch>>) -> ! {
    let mut next_repeat: Option<Instant> = None;
    loop {
        // Either returns at once if a bell has rung since the last return.
        match next_repeat {
            Some(time) => thread::park_timeout(time.duration_since(Instant::now() + PERIOD)),
            None => thread::park(),
        }
        thread::sleep(PERIOD);
        let now = Instant::now();
        next_repeat = lock(watches).iter_mut().filter_map(|watch| watch.check(now)).min();
    }
}

impl Watch {
    /// Repeats the bell's ring if that is due, and returns when it is due next. The delay doubles,
    /// so an event loop that is blocked for an hour gets about 20 repeats.
    fn check(&mut self, now: Instant) -> Option<Instant> {
        let bell = self.bell.upgrade()?;
        let ring = bell.unanswered()?;
        let first = Overdue { ring, first_seen: now, next_repeat: now + PERIOD };
        let known = self.overdue.take().filter(|overdue| overdue.ring == ring);
        let overdue = self.overdue.insert(known.unwrap_or(first));
        if now >= overdue.next_repeat {
            bell.repeat(ring);
            overdue.next_repeat = now + (now - overdue.first_seen);
        }
        Some(overdue.next_repeat)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};

    use super::*;

    struct FakeBell {
        unanswered: Mutex<Option<usize>>,
        repeats: Sender<usize>,
    }

    impl Watched for FakeBell {
        fn unanswered(&self) -> Option<usize> {
            *lock(&self.unanswered)
        }

        fn repeat(&self, ring: usize) {
            let _ = self.repeats.send(ring);
        }
    }

    fn ringing(ring: usize) -> (Arc<FakeBell>, Receiver<usize>) {
        let (repeats, received) = mpsc::channel();
        (Arc::new(FakeBell { unanswered: Mutex::new(Some(ring)), repeats }), received)
    }

    #[test]
    fn a_ring_is_repeated_however_often_it_is_lost() {
        let (bell, repeats) = ringing(7);
        let watchdog = Watchdog::get().unwrap();
        watchdog.watch(Arc::<FakeBell>::downgrade(&bell));
        watchdog.notify();
        for _ in 0..4 {
            assert_eq!(repeats.recv_timeout(Duration::from_secs(60)), Ok(7));
        }
    }

    #[test]
    fn repeats_slow_down_start_over_for_a_new_ring_and_end_with_the_answer() {
        let (bell, repeats) = ringing(1);
        let mut watch = Watch { bell: Arc::<FakeBell>::downgrade(&bell), overdue: None };
        let (mut now, hour_later) = (Instant::now(), Instant::now() + Duration::from_secs(3600));
        while now < hour_later {
            now = watch.check(now).unwrap();
        }
        assert_eq!(repeats.try_iter().count(), 20);

        *lock(&bell.unanswered) = Some(3);
        assert_eq!(watch.check(now), Some(now + PERIOD));
        *lock(&bell.unanswered) = None;
        assert_eq!(watch.check(now + PERIOD), None);
        assert_eq!(repeats.try_iter().count(), 0);
    }
}
