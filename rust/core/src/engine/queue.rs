//! The engine's threads and their bounded queue, shared by the whole process.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, LazyLock, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::Request;
use crate::sync::StaticMutex;

/// A thread that has run out of quick requests looks for more this often before it sleeps. Waking
/// it costs the event loop more than many of them do.
const GLANCES: u32 = 12;
const BETWEEN_GLANCES: Duration = Duration::from_micros(15);
/// Requests that take less are left to one thread: more would only fight over the queue.
const QUICK: Duration = Duration::from_micros(20);
/// The longest that a slow request can hold up the queue after a run of quick ones.
const STAND_BY: Duration = Duration::from_micros(500);

/// The engine's size.
#[derive(Clone, Copy)]
pub struct EngineLimits {
    /// The most threads; they are started as work needs them.
    pub threads: usize,
    /// The most requests that wait for a thread.
    pub queue_size: usize,
}

pub(super) enum Submission {
    Queued,
    /// The job is woken when there is room.
    Full,
    /// There is no thread, and none could be started.
    Failed,
}

struct Queue {
    limits: EngineLimits,
    requests: VecDeque<Arc<Request>>,
    line_for_room: VecDeque<Arc<Request>>,
    threads: usize,
    asleep: usize,
    /// Threads that were told to wake, and have not taken the lock yet.
    waking: usize,
    starting: usize,
    working: usize,
    lingering: bool,
    standing_by: bool,
    /// How many turns have been taken, and whether the last was quick.
    turns: u64,
    is_quick: bool,
}

type Guard = MutexGuard<'static, Queue>;

static QUEUE: LazyLock<StaticMutex<Queue>> = LazyLock::new(|| {
    // Work may block as well as compute, so even a small machine gets a few threads.
    let threads = thread::available_parallelism().map_or(1, usize::from).max(4);
    StaticMutex::new(Queue {
        limits: EngineLimits { threads, queue_size: 4096 },
        requests: VecDeque::new(),
        line_for_room: VecDeque::new(),
        threads: 0,
        asleep: 0,
        waking: 0,
        starting: 0,
        working: 0,
        lingering: false,
        standing_by: false,
        turns: 0,
        is_quick: false,
    })
});
static WORK_ARRIVED: Condvar = Condvar::new();

/// The engine's size as it is now.
pub fn limits() -> EngineLimits {
    QUEUE.lock().limits
}

/// Resizes the engine. Surplus threads end when they are next idle.
pub fn configure(limits: EngineLimits) {
    let mut queue = QUEUE.lock();
    queue.limits =
        EngineLimits { threads: limits.threads.max(1), queue_size: limits.queue_size.max(1) };
    staff(queue);
}

pub(super) fn submit(request: &Arc<Request>) -> Submission {
    let mut queue = QUEUE.lock();
    if queue.requests.len() >= queue.limits.queue_size {
        if !request.in_line.swap(true, Relaxed) {
            queue.line_for_room.push_back(request.clone());
        }
        return Submission::Full;
    }
    if queue.threads == 0 && !queue.start_thread() {
        return Submission::Failed;
    }
    request.in_line.store(false, Relaxed);
    queue.requests.push_back(request.clone());
    staff(queue);
    Submission::Queued
}

/// Makes sure that a thread is on its way to any waiting work. That thread does the same in turn.
fn staff(mut queue: Guard) {
    let is_coming = queue.lingering || queue.standing_by || queue.waking + queue.starting > 0;
    if queue.requests.is_empty() || is_coming {
        return;
    }
    if queue.asleep > 0 {
        queue.asleep -= 1;
        queue.waking += 1;
        drop(queue);
        WORK_ARRIVED.notify_one();
    } else if queue.threads < queue.limits.threads {
        queue.start_thread();
    }
}

impl Queue {
    fn is_keeping_up(&self) -> bool {
        self.is_quick && (self.working > 0 || self.lingering)
    }

    fn start_thread(&mut self) -> bool {
        let started = thread::Builder::new().name("fermata-engine".into()).spawn(work).is_ok();
        self.threads += usize::from(started);
        self.starting += usize::from(started);
        started
    }

    fn next_in_line(&mut self) -> Option<Arc<Request>> {
        std::iter::from_fn(|| self.line_for_room.pop_front())
            .find(|request| request.in_line.swap(false, Relaxed))
    }
}

fn work() {
    let mut queue = QUEUE.lock();
    queue.starting -= 1;
    let mut has_worked = false;
    while queue.threads <= queue.limits.threads {
        if !has_worked && queue.is_keeping_up() {
            queue = if queue.standing_by { sleep(queue) } else { stand_by(queue) };
        } else if !queue.requests.is_empty() || !queue.line_for_room.is_empty() {
            queue = take_turn(queue);
            has_worked = true;
        } else if std::mem::take(&mut has_worked) && queue.is_quick && !queue.lingering {
            queue = linger(queue);
            has_worked = !queue.requests.is_empty();
        } else {
            queue = sleep(queue);
        }
    }
    queue.threads -= 1;
    staff(queue);
}

/// Each request taken makes room for one more. An empty queue offers room to the whole line, in
/// case those who were told first are never resumed.
fn take_turn(mut queue: Guard) -> Guard {
    let (request, next_in_line) = (queue.requests.pop_front(), queue.next_in_line());
    queue.working += 1;
    staff(queue);
    next_in_line.inspect(|request| request.offer_room());
    let is_quick = request.map_or(Duration::ZERO, |request| request.run()) < QUICK;
    let mut queue = QUEUE.lock();
    queue.working -= 1;
    queue.turns += 1;
    queue.is_quick = is_quick;
    queue
}

/// Steps in if the thread that was keeping up turns out to have met a slow request.
fn stand_by(mut queue: Guard) -> Guard {
    let turns = queue.turns;
    queue.standing_by = true;
    drop(queue);
    thread::sleep(STAND_BY);
    let mut queue = QUEUE.lock();
    queue.standing_by = false;
    queue.is_quick &= queue.turns != turns;
    queue
}

/// Looks at the queue only now and then, since taking the lock slows down whoever submits.
fn linger(mut queue: Guard) -> Guard {
    queue.lingering = true;
    for _ in 0..GLANCES {
        drop(queue);
        let start = Instant::now();
        while start.elapsed() < BETWEEN_GLANCES {
            // A bare spin would keep the submitter off a core that the two share.
            thread::yield_now();
        }
        queue = QUEUE.lock();
        if !queue.requests.is_empty() {
            break;
        }
    }
    queue.lingering = false;
    queue
}

fn sleep(mut queue: Guard) -> Guard {
    queue.asleep += 1;
    loop {
        queue = WORK_ARRIVED.wait(queue).unwrap_or_else(PoisonError::into_inner);
        if queue.waking > 0 {
            queue.waking -= 1;
            return queue;
        }
    }
}
