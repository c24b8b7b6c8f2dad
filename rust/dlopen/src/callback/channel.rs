//! The two-way link between a call that runs on a thread and its event loop.
//!
//! ```text
//! event loop ── Worker::push(task) ──► thread: runs C
//!            ◄── Message::Fired ────── waits, and runs the tasks that are pushed meanwhile
//!            ── Channel::answer ─────► runs C
//!            ◄── Message::Ended ────── for `after`, waits likewise until the channel is closed
//! ```

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::Thread;

use fermata_extension::Waker;

use super::answer::{Answer, Question};
use super::event_queue::EventQueue;
use crate::sys::Errors;
use crate::types::ending::Ending;

thread_local! {
    /// The channel of the innermost call that this thread is running.
    static CURRENT: RefCell<Option<Arc<Channel>>> = const { RefCell::new(None) };
}

/// A call for a thread to make. It gets the thread's last errors, and leaves those of the call.
pub(crate) type Task = Box<dyn FnOnce(&mut Errors) + Send>;

/// A thread that makes calls: a `CallThread`, or a pooled one for as long as a call has it.
#[derive(Default)]
pub(crate) struct Worker {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    tasks: VecDeque<Task>,
    is_closed: bool,
}

pub(crate) struct Channel {
    pub(crate) worker: Arc<Worker>,
    event_queue: Arc<EventQueue>,
    recipient: Recipient,
    state: Mutex<State>,
}

/// Who takes the messages.
pub(crate) enum Recipient {
    /// The job of a suspending call.
    Job(Waker),
    /// The event loop's thread, which an ordinary call blocks.
    Thread(Thread),
}

pub(crate) enum Message {
    Fired(Question),
    Ended(Ending),
}

#[derive(Default)]
struct State {
    message: Option<Message>,
    answer: Option<Answer>,
    closing: Option<Closing>,
}

/// What happens to the call once the event loop has stopped listening.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Closing {
    /// C continues, and its callbacks return their fallbacks.
    GoOn,
    /// C's next callback never returns.
    Abandon,
}

impl Worker {
    /// False if it is closed.
    pub(crate) fn push(&self, task: Task) -> bool {
        let mut queue = lock(&self.queue);
        let is_open = !queue.is_closed;
        queue.tasks.extend(is_open.then_some(task));
        drop(queue);
        self.changed.notify_one();
        is_open
    }

    /// Refuses further tasks.
    pub(crate) fn close(&self) {
        lock(&self.queue).is_closed = true;
        self.changed.notify_one();
    }

    /// Runs tasks on this thread, until it is closed and has none left.
    pub(crate) fn serve(&self) {
        self.serve_until(|is_closed| is_closed.then_some(()));
    }

    /// Tasks run first, so a call that a handler makes ends before the call that fired the handler.
    fn serve_until<T>(&self, mut outcome: impl FnMut(bool) -> Option<T>) -> T {
        // Waiting may change the thread's last errors, and a task may need to read them.
        let mut errors = Errors::get();
        let mut queue = lock(&self.queue);
        loop {
            if let Some(task) = queue.tasks.pop_front() {
                drop(queue);
                task(&mut errors);
                queue = lock(&self.queue);
            } else if let Some(outcome) = outcome(queue.is_closed) {
                return outcome;
            } else {
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }

    /// Makes `serve_until` check again. Taking the lock prevents a lost wake-up.
    fn prompt(&self) {
        drop(lock(&self.queue));
        self.changed.notify_one();
    }
}

/// The thread's side.
impl Channel {
    pub(crate) fn current() -> Option<Arc<Self>> {
        CURRENT.try_with(|current| current.borrow().clone()).ok()?
    }

    /// Sets this thread's current channel, and returns the previous one.
    pub(crate) fn replace_current(channel: Option<Arc<Self>>) -> Option<Arc<Self>> {
        CURRENT.replace(channel)
    }

    pub(crate) fn leads_to(&self, event_queue: &Arc<EventQueue>) -> bool {
        Arc::ptr_eq(&self.event_queue, event_queue)
    }

    pub(crate) fn is_closed(&self) -> bool {
        lock(&self.state).closing.is_some()
    }

    pub(crate) fn ask(&self, question: Question) -> Answer {
        self.tell(Message::Fired(question));
        self.worker.serve_until(|_| {
            let mut state = lock(&self.state);
            match state.closing {
                None => state.answer.take(),
                Some(Closing::GoOn) => Some(Answer::Nothing),
                Some(Closing::Abandon) => Some(Answer::Abandon),
            }
        })
    }

    pub(crate) fn tell(&self, message: Message) {
        let errors = Errors::get();
        lock(&self.state).message = Some(message);
        match &self.recipient {
            Recipient::Job(waker) => waker.wake(),
            Recipient::Thread(thread) => thread.unpark(),
        }
        errors.set();
    }

    pub(crate) fn serve_until_closed(&self) {
        self.worker.serve_until(|_| self.is_closed().then_some(()));
    }
}

/// The event loop's side.
impl Channel {
    pub(crate) fn new(
        worker: Arc<Worker>,
        event_queue: Arc<EventQueue>,
        recipient: Recipient,
    ) -> Arc<Self> {
        Arc::new(Self { worker, event_queue, recipient, state: Mutex::default() })
    }

    pub(crate) fn take_message(&self) -> Option<Message> {
        lock(&self.state).message.take()
    }

    pub(crate) fn answer(&self, answer: Answer) {
        lock(&self.state).answer = Some(answer);
        self.worker.prompt();
    }

    pub(crate) fn close(&self, closing: Closing) {
        lock(&self.state).closing = Some(closing);
        self.worker.prompt();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
