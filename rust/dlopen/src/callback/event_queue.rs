//! A host's queue of events from other threads and jobs: callbacks fired outside its suspending and
//! ordinary calls, and the results of its nonblocking calls.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use fermata_addon::LoopWaker;
use fermata_extension::sys::api;
use fermata_extension::{Waker, can_pause, pause};

use super::answer::{Answer, Question};
use crate::isolate::Home;
use crate::types::ending::Ending;
use crate::{exceptions, sys};

thread_local! {
    /// The event queue and the number of the nonblocking call that this thread is running.
    static RUNNING: Cell<(*const EventQueue, u32)> = const { Cell::new((ptr::null(), 0)) };
}

pub(crate) struct EventQueue {
    pub(crate) home: Home,
    pub(crate) loop_waker: Arc<LoopWaker>,
    queue: Mutex<Queue>,
    last_request: AtomicU32,
    on_close: OnceLock<fn()>,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Event>,
    /// From a wake-up until the event loop finds the queue empty, no other is needed.
    has_woken_loop: bool,
}

pub(crate) enum Event {
    Fired(Request),
    /// A job fired a callback with pausing blocked, and has continued with the fallback.
    FiredBlocked,
    /// The job that was waiting for the answer to this request has been cancelled.
    Withdrawn(u32),
    /// The nonblocking call with this number has ended.
    Ended(u32, Ending),
}

/// A question, and who waits for its answer. Dropping it unanswered gives C the fallback.
pub(crate) struct Request {
    pub(crate) question: Question,
    pub(crate) number: u32,
    /// These two are as in the mailbox.
    pub(crate) call: u32,
    pub(crate) asker: u32,
    reply: Option<SyncSender<Answer>>,
    /// Set if a job waits. The job drops the waker when it stops waiting.
    waker: Option<Weak<Waker>>,
}

impl Request {
    pub(crate) fn is_awaited(&self) -> bool {
        self.waker.as_ref().is_none_or(|waker| waker.strong_count() > 0)
    }

    pub(crate) fn answer(self, answer: Answer) {
        // A job that was cancelled meanwhile no longer listens.
        let _ = self.reply.as_ref().map(|reply| reply.send(answer));
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        self.reply = None;
        self.waker.as_ref().and_then(Weak::upgrade).as_deref().map(Waker::wake);
    }
}

impl EventQueue {
    pub(crate) fn open(home: Home, loop_waker: Arc<LoopWaker>) -> Arc<Self> {
        let (queue, last_request, on_close) = Default::default();
        Arc::new(Self { home, loop_waker, queue, last_request, on_close })
    }

    /// Gives the fallback to all waiting and future requests.
    pub(crate) fn close(&self) {
        self.home.close();
        let unanswered = std::mem::take(&mut self.queue().events);
        drop(unanswered);
        self.on_close.get().inspect(|hook| hook());
    }

    /// Sets the one function that runs once it is closed.
    pub(crate) fn on_close(&self, hook: fn()) {
        self.on_close.get_or_init(|| hook);
    }

    /// Marks this thread's requests as those of a nonblocking call, while `call` runs.
    pub(crate) fn running_call<T>(&self, number: u32, call: impl FnOnce() -> T) -> T {
        RUNNING.set((self, number));
        let result = call();
        RUNNING.set((ptr::null(), 0));
        result
    }

    /// Waits for the handler's answer: a job pauses, and a thread blocks.
    pub(crate) fn ask(&self, question: Question) -> Answer {
        let waker = can_pause().then(Waker::current).flatten().map(Arc::new);
        // Blocking the isolate's own thread would deadlock.
        if waker.is_none() && self.home.isolate().is_some() {
            self.post(Event::FiredBlocked);
            return Answer::Nothing;
        }
        let (reply, answer) = mpsc::sync_channel(1);
        let job = (api().get_current_job)();
        let asker = if job.is_null() { sys::thread_id() } else { job.addr() };
        let (number, (owner, call)) =
            (self.last_request.fetch_add(1, Ordering::Relaxed), RUNNING.get());
        self.post(Event::Fired(Request {
            question,
            number,
            call: if ptr::eq(owner, self) { call } else { 0 },
            // Both are addresses of structures of more than 64 bytes.
            asker: (asker / 64) as u32,
            reply: Some(reply),
            waker: waker.as_ref().map(Arc::downgrade),
        }));
        let answer = match waker {
            Some(waker) => self.pause_for(number, &answer, waker),
            None => answer.recv().ok(),
        };
        answer.unwrap_or(Answer::Nothing)
    }

    fn pause_for(
        &self,
        request: u32,
        answer: &Receiver<Answer>,
        waker: Arc<Waker>,
    ) -> Option<Answer> {
        loop {
            match answer.try_recv() {
                Err(TryRecvError::Empty) => {
                    if exceptions::set_aside(pause).is_err() {
                        // Drop the waker first: `is_awaited` checks it.
                        drop(waker);
                        self.post(Event::Withdrawn(request));
                        return None;
                    }
                }
                outcome => return outcome.ok(),
            }
        }
    }

    pub(crate) fn post(&self, event: Event) {
        let mut queue = self.queue();
        let is_repeat = matches!(
            (queue.events.back(), &event),
            (Some(Event::FiredBlocked), Event::FiredBlocked)
        );
        if !self.home.is_open() || is_repeat {
            return;
        }
        queue.events.push_back(event);
        if !std::mem::replace(&mut queue.has_woken_loop, true) {
            drop(queue);
            self.loop_waker.wake();
        }
    }

    /// Takes the oldest event, skipping requests that were withdrawn or whose callback is closed.
    pub(crate) fn take(&self) -> Option<Event> {
        let next = || {
            let mut queue = self.queue();
            queue.has_woken_loop = !queue.events.is_empty();
            queue.events.pop_front()
        };
        std::iter::from_fn(next).find(|event| match event {
            Event::Fired(request) => request.is_awaited() && request.question.has_handler(),
            _ => true,
        })
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
