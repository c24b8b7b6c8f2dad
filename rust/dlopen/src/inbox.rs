//! Carries to a host's event loop what happens elsewhere: callbacks that are fired on other threads
//! or in jobs that are not its suspending calls, and the ends of its nonblocking calls.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use fermata_addon::Bell;
use fermata_extension::sys::api;
use fermata_extension::{Waker, can_pause, pause};

use crate::callback::{Answer, Callback};
use crate::nonblocking::{self, Ending};
use crate::{exceptions, sys};

pub(crate) struct Inbox {
    /// The host's thread, or 0 once the host has ended.
    home: AtomicUsize,
    queue: Mutex<Queue>,
    pub(crate) bell: Arc<Bell>,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Event>,
    /// From a ring until the event loop finds the queue empty, no other is needed.
    has_rung: bool,
}

pub(crate) enum Event {
    Fired(Request),
    /// A job fired a callback with pausing blocked, and has gone on with the fallback.
    FiredBlocked,
    /// A job that was waiting for an answer has been cancelled.
    Withdrawn,
    Ended(Ending),
}

/// One firing of a callback. Dropping it unanswered gives C the fallback.
pub(crate) struct Request {
    pub(crate) callback: Arc<Callback>,
    pub(crate) packed: Vec<u64>,
    /// These two are as in the mailbox.
    pub(crate) call: u32,
    pub(crate) asker: u32,
    reply: Option<SyncSender<Answer>>,
    /// A job's, which it drops when it stops waiting.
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

impl Inbox {
    /// Opens an inbox to this thread.
    pub(crate) fn open(bell: Arc<Bell>) -> Arc<Self> {
        Arc::new(Self { home: AtomicUsize::new(sys::thread_id()), queue: Mutex::default(), bell })
    }

    /// Turns away all who wait, and all who come later.
    pub(crate) fn close(&self) {
        self.home.store(0, Ordering::Relaxed);
        let unanswered = std::mem::take(&mut self.queue().events);
        drop(unanswered);
    }

    pub(crate) fn is_open(&self) -> bool {
        self.home.load(Ordering::Relaxed) != 0
    }

    #[inline(always)]
    pub(crate) fn is_home(&self) -> bool {
        self.home.load(Ordering::Relaxed) == sys::thread_id()
    }

    /// Waits for the handler's answer: a job pauses, and a thread blocks.
    pub(crate) fn ask(&self, callback: Arc<Callback>, packed: &[u64]) -> Answer {
        let waker = can_pause().then(Waker::current).flatten().map(Arc::new);
        // To block the home thread would be to wait for ever.
        if waker.is_none() && self.is_home() {
            self.post(Event::FiredBlocked);
            return Answer::Nothing;
        }
        let (reply, answer) = mpsc::sync_channel(1);
        let job = (api().get_current_job)();
        let asker = if job.is_null() { sys::thread_id() } else { job.addr() };
        self.post(Event::Fired(Request {
            callback,
            packed: packed.to_vec(),
            call: nonblocking::running_for(self),
            // Both are addresses of structures of more than 64 bytes.
            asker: (asker / 64) as u32,
            reply: Some(reply),
            waker: waker.as_ref().map(Arc::downgrade),
        }));
        let answer = match waker {
            Some(waker) => self.pause_for(&answer, waker),
            None => answer.recv().ok(),
        };
        answer.unwrap_or(Answer::Nothing)
    }

    fn pause_for(&self, answer: &Receiver<Answer>, waker: Arc<Waker>) -> Option<Answer> {
        loop {
            match answer.try_recv() {
                Err(TryRecvError::Empty) => {
                    if exceptions::set_aside(pause).is_err() {
                        // First, since that is how the host's thread tells which request is meant.
                        drop(waker);
                        self.post(Event::Withdrawn);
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
                | (Some(Event::Withdrawn), Event::Withdrawn)
        );
        if !self.is_open() || is_repeat {
            return;
        }
        queue.events.push_back(event);
        if !std::mem::replace(&mut queue.has_rung, true) {
            drop(queue);
            self.bell.ring();
        }
    }

    /// The oldest event, but for requests that no handler is to see any more.
    pub(crate) fn take(&self) -> Option<Event> {
        let next = || {
            let mut queue = self.queue();
            queue.has_rung = !queue.events.is_empty();
            queue.events.pop_front()
        };
        std::iter::from_fn(next).find(|event| match event {
            Event::Fired(request) => {
                request.is_awaited() && !request.callback.is_closed.load(Ordering::Relaxed)
            }
            _ => true,
        })
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
