//! The engine's threads and their bounded queue, shared by the whole process.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, LazyLock, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::Request;
use crate::sync::StaticMutex;

/// How long one idle thread keeps looking for work. Waking a sleeping one costs the event loop
/// more than many small requests do.
const LINGER: Duration = Duration::from_micros(30);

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
    lingering: bool,
}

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
        lingering: false,
    })
});
static WORK_ARRIVED: Condvar = Condvar::new();
/// Lets the lingering thread watch the queue without its lock.
static HAS_WORK: AtomicBool = AtomicBool::new(false);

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
    HAS_WORK.store(true, Relaxed);
    staff(queue);
    Submission::Queued
}

/// Makes sure that a thread is on its way to any waiting work. That thread does the same in turn.
fn staff(mut queue: MutexGuard<'_, Queue>) {
    if queue.requests.is_empty() || queue.lingering || queue.waking + queue.starting > 0 {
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
    let mut may_linger = false;
    while queue.threads <= queue.limits.threads {
        // Each request taken makes room for one more. An empty queue offers room to the whole
        // line, in case those who were told first are never resumed.
        let (request, next_in_line) = (queue.requests.pop_front(), queue.next_in_line());
        HAS_WORK.store(!queue.requests.is_empty(), Relaxed);
        if request.is_some() || next_in_line.is_some() {
            staff(queue);
            next_in_line.inspect(|request| request.offer_room());
            request.inspect(|request| request.run());
            may_linger = true;
            queue = QUEUE.lock();
        } else if std::mem::take(&mut may_linger) && !queue.lingering {
            queue = linger(queue);
        } else {
            queue = sleep(queue);
        }
    }
    queue.threads -= 1;
    staff(queue);
}

fn linger(mut queue: MutexGuard<'static, Queue>) -> MutexGuard<'static, Queue> {
    queue.lingering = true;
    drop(queue);
    let start = Instant::now();
    // Yielding lets requests gather, so the lock changes hands less often.
    loop {
        thread::yield_now();
        if HAS_WORK.load(Relaxed) || start.elapsed() >= LINGER {
            break;
        }
    }
    let mut queue = QUEUE.lock();
    queue.lingering = false;
    queue
}

fn sleep(mut queue: MutexGuard<'static, Queue>) -> MutexGuard<'static, Queue> {
    queue.asleep += 1;
    loop {
        queue = WORK_ARRIVED.wait(queue).unwrap_or_else(PoisonError::into_inner);
        if queue.waking > 0 {
            queue.waking -= 1;
            return queue;
        }
    }
}
