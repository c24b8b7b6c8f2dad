//! Carries callbacks to their host's event loop from other threads, and from jobs that it does not
//! drive as suspending calls.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use fermata_extension::{Waker, can_pause, pause};

use crate::callback::Callback;
use crate::{exceptions, sys};

/// The listener runs on a thread of its own, and finds its relay here.
static OPEN: Mutex<Vec<Arc<Relay>>> = Mutex::new(Vec::new());
static LAST_ID: AtomicU32 = AtomicU32::new(0);

pub(crate) struct Relay {
    /// Also its host's handle.
    pub(crate) id: u32,
    /// The host's thread, or 0 once that has ended.
    home: AtomicUsize,
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    requests: VecDeque<Request>,
    is_interrupted: bool,
}

/// One firing of a callback. Dropping it unanswered gives C the fallback.
pub(crate) struct Request {
    pub(crate) callback: Arc<Callback>,
    pub(crate) packed: Vec<u64>,
    /// `None` if C could not wait, so that this only reports it.
    reply: Option<SyncSender<Vec<u64>>>,
    waker: Option<Arc<Waker>>,
}

impl Request {
    pub(crate) fn is_awaited(&self) -> bool {
        self.reply.is_some()
    }

    pub(crate) fn answer(self, result: Vec<u64>) {
        // A job that was cancelled meanwhile no longer listens.
        let _ = self.reply.as_ref().map(|reply| reply.send(result));
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        self.reply = None;
        self.waker.as_deref().map(Waker::wake);
    }
}

impl Relay {
    /// Opens a relay to this thread.
    pub(crate) fn open() -> Arc<Self> {
        let relay = Arc::new(Self {
            id: LAST_ID.fetch_add(1, Ordering::Relaxed) + 1,
            home: AtomicUsize::new(sys::thread_id()),
            queue: Mutex::default(),
            changed: Condvar::new(),
        });
        lock(&OPEN).push(relay.clone());
        relay
    }

    pub(crate) fn find(id: u32) -> Option<Arc<Self>> {
        lock(&OPEN).iter().find(|relay| relay.id == id).cloned()
    }

    /// Turns away all who wait, and all who come later.
    pub(crate) fn close(&self) {
        lock(&OPEN).retain(|relay| relay.id != self.id);
        self.home.store(0, Ordering::Relaxed);
        let unanswered = std::mem::take(&mut lock(&self.queue).requests);
        drop(unanswered);
        self.interrupt();
    }

    #[inline(always)]
    pub(crate) fn is_home(&self) -> bool {
        self.home.load(Ordering::Relaxed) == sys::thread_id()
    }

    /// Waits for the handler's result: a job pauses, and a thread blocks. False if none comes.
    pub(crate) fn ask(&self, callback: Arc<Callback>, packed: &[u64], result: &mut [u64]) -> bool {
        let waker = can_pause().then(Waker::current).flatten().map(Arc::new);
        let (reply, answer) = mpsc::sync_channel(1);
        // To block the home thread would be to wait for ever.
        let reply = (waker.is_some() || !self.is_home()).then_some(reply);
        self.push(Request { callback, packed: packed.to_vec(), reply, waker: waker.clone() });
        let words = if waker.is_some() { pause_for(&answer) } else { answer.recv().ok() };
        words.map(|words| result.iter_mut().zip(words).for_each(|(to, word)| *to = word)).is_some()
    }

    fn push(&self, request: Request) {
        let mut queue = lock(&self.queue);
        let is_repeat = !request.is_awaited() && queue.requests.iter().any(|it| !it.is_awaited());
        if self.home.load(Ordering::Relaxed) != 0 && !is_repeat {
            queue.requests.push_back(request);
            self.changed.notify_one();
        }
    }

    /// The oldest request whose callback is still open.
    pub(crate) fn take(&self) -> Option<Request> {
        std::iter::from_fn(|| lock(&self.queue).requests.pop_front())
            .find(|request| !request.callback.is_closed.load(Ordering::Relaxed))
    }

    /// Blocks until there is a request, an interruption, or the time is up.
    pub(crate) fn listen(&self, limit: Duration) {
        let is_quiet = |queue: &mut Queue| queue.requests.is_empty() && !queue.is_interrupted;
        let woken = self.changed.wait_timeout_while(lock(&self.queue), limit, is_quiet);
        woken.unwrap_or_else(PoisonError::into_inner).0.is_interrupted = false;
    }

    pub(crate) fn interrupt(&self) {
        lock(&self.queue).is_interrupted = true;
        self.changed.notify_all();
    }
}

fn pause_for<T>(answer: &Receiver<T>) -> Option<T> {
    let _caught = exceptions::set_aside();
    loop {
        match answer.try_recv() {
            Err(TryRecvError::Empty) => pause().ok()?,
            outcome => return outcome.ok(),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
