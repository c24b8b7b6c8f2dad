//! The thread that repeats a wake-up until it is answered.
//!
//! Deno's event loop looks for tasks, and only then registers its waker (`poll_inner` in
//! deno_core's `tasks.rs`). A task that another thread queues between the two stays queued while
//! the loop sleeps, and Node-API reports success. No caller can tell that from a busy loop, so
//! every wake-up that stays unanswered is repeated, on every runtime. Wake-ups are numbered, and
//! only the first copy runs JavaScript. The thread sleeps once all are answered.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// The shortest time between two checks, and before a wake-up's first repeat. Losses are rare,
/// and each check costs a busy process a switch of threads.
const PERIOD: Duration = Duration::from_millis(4);
const STACK_SIZE: usize = 256 * 1024;

/// What the watchdog needs of a loop waker.
pub(crate) trait Watched: Send + Sync {
    /// The number of the wake-up that waits for an answer, if one can still get it.
    fn unanswered(&self) -> Option<usize>;
    /// Sends that wake-up again.
    fn repeat(&self, wake_up: usize);
}

/// A handle to the thread, which all the loop wakers of a library share. It never ends.
#[derive(Clone)]
pub(crate) struct Watchdog {
    thread: Thread,
    watches: Arc<Mutex<Vec<Watch>>>,
}

struct Watch {
    loop_waker: Weak<dyn Watched>,
    overdue: Option<Overdue>,
}

/// A wake-up that was unanswered at the last check.
struct Overdue {
    wake_up: usize,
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
        let builder = thread::Builder::new().name("fermata-rewake".into()).stack_size(STACK_SIZE);
        let thread = builder.spawn(move || run(&shared))?.thread().clone();
        Ok(running.insert(Self { thread, watches }).clone())
    }

    /// Watches a loop waker for as long as it lives.
    pub(crate) fn watch(&self, loop_waker: Weak<dyn Watched>) {
        let mut watches = lock(&self.watches);
        watches.retain(|watch| watch.loop_waker.strong_count() > 0);
        watches.push(Watch { loop_waker, overdue: None });
    }

    /// Must follow each new wake-up. While wake-ups keep coming, it makes no system call.
    pub(crate) fn notify(&self) {
        self.thread.unpark();
    }
}

fn run(watches: &Mutex<Vec<Watch>>) -> ! {
    let mut next_repeat: Option<Instant> = None;
    loop {
        // Either returns at once if there has been a wake-up since the last return.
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
    /// Repeats the loop waker's wake-up if that is due, and returns when it is due next. The delay
    /// doubles, so an event loop that is blocked for an hour gets about 20 repeats.
    fn check(&mut self, now: Instant) -> Option<Instant> {
        let loop_waker = self.loop_waker.upgrade()?;
        let wake_up = loop_waker.unanswered()?;
        let first = Overdue { wake_up, first_seen: now, next_repeat: now + PERIOD };
        let known = self.overdue.take().filter(|overdue| overdue.wake_up == wake_up);
        let overdue = self.overdue.insert(known.unwrap_or(first));
        if now >= overdue.next_repeat {
            loop_waker.repeat(wake_up);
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

    struct FakeWaker {
        unanswered: Mutex<Option<usize>>,
        repeats: Sender<usize>,
    }

    impl Watched for FakeWaker {
        fn unanswered(&self) -> Option<usize> {
            *lock(&self.unanswered)
        }

        fn repeat(&self, wake_up: usize) {
            let _ = self.repeats.send(wake_up);
        }
    }

    fn waking(wake_up: usize) -> (Arc<FakeWaker>, Receiver<usize>) {
        let (repeats, received) = mpsc::channel();
        (Arc::new(FakeWaker { unanswered: Mutex::new(Some(wake_up)), repeats }), received)
    }

    #[test]
    fn a_wake_up_is_repeated_however_often_it_is_lost() {
        let (loop_waker, repeats) = waking(7);
        let watchdog = Watchdog::get().unwrap();
        watchdog.watch(Arc::<FakeWaker>::downgrade(&loop_waker));
        watchdog.notify();
        for _ in 0..4 {
            assert_eq!(repeats.recv_timeout(Duration::from_secs(60)), Ok(7));
        }
    }

    #[test]
    fn repeats_slow_down_start_over_for_a_new_wake_up_and_end_with_the_answer() {
        let (loop_waker, repeats) = waking(1);
        let mut watch =
            Watch { loop_waker: Arc::<FakeWaker>::downgrade(&loop_waker), overdue: None };
        let (mut now, hour_later) = (Instant::now(), Instant::now() + Duration::from_secs(3600));
        while now < hour_later {
            now = watch.check(now).unwrap();
        }
        assert_eq!(repeats.try_iter().count(), 20);

        *lock(&loop_waker.unanswered) = Some(3);
        assert_eq!(watch.check(now), Some(now + PERIOD));
        *lock(&loop_waker.unanswered) = None;
        assert_eq!(watch.check(now + PERIOD), None);
        assert_eq!(repeats.try_iter().count(), 0);
    }
}
