//! The engine's bounded queue, shared by the whole process, and the threads that it borrows.
//!
//! The engine keeps its threads, up to its limit, so that the work's thread-local state persists.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, LazyLock, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Request;
use crate::spin::{CORES, Spin};
use crate::sync::StaticMutex;
use crate::thread_pool;

/// Requests shorter than this run on one thread, since more would only contend for the queue.
const QUICK: Duration = Duration::from_micros(20);
/// The longest that a slow request can hold up the queue after a run of quick ones.
const STAND_BY: Duration = Duration::from_micros(500);
/// The most quick requests that a thread takes at once, which keeps it off the submitters' lock.
const HANDFUL: usize = 64;

/// The engine's size.
#[derive(Clone, Copy)]
pub struct EngineLimits {
    /// The most threads; they are borrowed as work needs them.
    pub threads: usize,
    /// The most requests that wait for a thread.
    pub queue_size: usize,
}

pub(super) enum Submission {
    Queued,
    /// The job is woken when the queue has space.
    Full,
    /// There is no thread, and none could be started.
    Failed,
}

struct Queue {
    limits: EngineLimits,
    requests: VecDeque<Arc<Request>>,
    waiting_for_space: VecDeque<Arc<Request>>,
    threads: usize,
    asleep: usize,
    /// Threads that were told to wake, and have not taken the lock yet.
    waking: usize,
    starting: usize,
    working: usize,
    lingering: bool,
    standing_by: bool,
    /// How many batches have been run, and whether the last was quick.
    batches: u64,
    is_quick: bool,
    spin: Spin,
}

type Guard = MutexGuard<'static, Queue>;

static QUEUE: LazyLock<StaticMutex<Queue>> = LazyLock::new(|| {
    // Work may block as well as compute, so even a small machine gets a few threads.
    let threads = CORES.max(4);
    StaticMutex::new(Queue {
        limits: EngineLimits { threads, queue_size: 4096 },
        requests: VecDeque::new(),
        waiting_for_space: VecDeque::new(),
        threads: 0,
        asleep: 0,
        waking: 0,
        starting: 0,
        working: 0,
        lingering: false,
        standing_by: false,
        batches: 0,
        is_quick: false,
        spin: Spin::default(),
    })
});
static WORK_ARRIVED: Condvar = Condvar::new();
/// What a spinning thread watches instead of the queue. It is only a hint.
static WORK_ARRIVED_HINT: AtomicBool = AtomicBool::new(false);
/// The rest of the last batch. Any thread may take these requests, in case one is slow.
static IN_HAND: LazyLock<StaticMutex<VecDeque<Arc<Request>>>> = LazyLock::new(StaticMutex::default);

/// The engine's size as it is now.
pub fn limits() -> EngineLimits {
    QUEUE.lock().limits
}

/// Resizes the engine. Surplus threads go back to the pool when they are next idle.
pub fn configure(limits: EngineLimits) {
    let mut queue = QUEUE.lock();
    queue.limits =
        EngineLimits { threads: limits.threads.max(1), queue_size: limits.queue_size.max(1) };
    staff(queue);
}

pub(super) fn submit(request: &Arc<Request>) -> Submission {
    let mut queue = QUEUE.lock();
    if queue.requests.len() >= queue.limits.queue_size {
        if !request.is_waiting_for_space.swap(true, Relaxed) {
            queue.waiting_for_space.push_back(request.clone());
        }
        return Submission::Full;
    }
    if queue.threads == 0 && !queue.borrow_thread() {
        return Submission::Failed;
    }
    request.is_waiting_for_space.store(false, Relaxed);
    queue.requests.push_back(request.clone());
    if queue.lingering && queue.requests.len() == 1 {
        WORK_ARRIVED_HINT.store(true, Relaxed);
    }
    staff(queue);
    Submission::Queued
}

/// Wakes or starts a thread if work is waiting. That thread then calls this for the next.
fn staff(mut queue: Guard) {
    let is_coming = queue.lingering || queue.standing_by || queue.waking + queue.starting > 0;
    if is_coming || !queue.has_requests() {
        return;
    }
    if queue.asleep > 0 {
        queue.asleep -= 1;
        queue.waking += 1;
        drop(queue);
        WORK_ARRIVED.notify_one();
    } else if queue.threads < queue.limits.threads {
        queue.borrow_thread();
    }
}

impl Queue {
    fn has_requests(&self) -> bool {
        !self.requests.is_empty() || !IN_HAND.lock().is_empty()
    }

    fn is_keeping_up(&self) -> bool {
        self.is_quick && (self.working > 0 || self.lingering)
    }

    fn borrow_thread(&mut self) -> bool {
        let started = thread_pool::lend(work).is_ok();
        self.threads += usize::from(started);
        self.starting += usize::from(started);
        started
    }

    fn next_waiting(&mut self) -> Option<Arc<Request>> {
        std::iter::from_fn(|| self.waiting_for_space.pop_front())
            .find(|request| request.is_waiting_for_space.swap(false, Relaxed))
    }
}

fn work() {
    let mut queue = QUEUE.lock();
    queue.starting -= 1;
    let mut has_worked = false;
    while queue.threads <= queue.limits.threads {
        if !has_worked && queue.is_keeping_up() {
            queue = if queue.standing_by { sleep(queue) } else { stand_by(queue) };
        } else if queue.has_requests() || !queue.waiting_for_space.is_empty() {
            queue = run_batch(queue);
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

/// Each request taken frees space for one waiting job. An empty queue notifies every waiting job,
/// in case those that were notified first are never resumed.
fn run_batch(mut queue: Guard) -> Guard {
    let mut in_hand = IN_HAND.lock();
    let wanted = if queue.is_quick { HANDFUL } else { 1 };
    let count = queue.requests.len().min(wanted.saturating_sub(in_hand.len()));
    in_hand.extend(queue.requests.drain(..count));
    let mut next = in_hand.pop_front();
    drop(in_hand);
    let offered: Vec<_> = std::iter::from_fn(|| queue.next_waiting()).take(count.max(1)).collect();
    queue.working += 1;
    staff(queue);
    offered.iter().for_each(|request| request.offer_space());

    let (mut start, mut is_quick) = (Instant::now(), true);
    while let Some(request) = next.take() {
        request.run();
        drop(request);
        let end = Instant::now();
        is_quick = end - std::mem::replace(&mut start, end) < QUICK;
        next = is_quick.then(|| IN_HAND.lock().pop_front()).flatten();
    }
    let mut queue = QUEUE.lock();
    queue.working -= 1;
    queue.batches += 1;
    queue.is_quick = is_quick;
    queue
}

/// Sleeps briefly, then takes over if the working thread is stuck on a slow request.
fn stand_by(mut queue: Guard) -> Guard {
    let batches = queue.batches;
    queue.standing_by = true;
    drop(queue);
    std::thread::sleep(STAND_BY);
    let mut queue = QUEUE.lock();
    queue.standing_by = false;
    queue.is_quick &= queue.batches != batches;
    queue
}

/// Spins for more quick requests. Waking a thread costs the event loop more than many of them.
fn linger(mut queue: Guard) -> Guard {
    if !queue.spin.is_promising() {
        return queue;
    }
    let mut spin = queue.spin;
    queue.lingering = true;
    WORK_ARRIVED_HINT.store(false, Relaxed);
    drop(queue);
    spin.until(|| WORK_ARRIVED_HINT.load(Relaxed));
    let mut queue = QUEUE.lock();
    (queue.lingering, queue.spin) = (false, spin);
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
