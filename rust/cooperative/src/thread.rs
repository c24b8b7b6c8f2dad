//! The way without redirection: the call blocks a thread of its own, and its job waits for that.

use std::any::Any;
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::{io, thread};

use fermata_extension::{Waker, pause};

use crate::{Ticket, abandon};

type Value = Box<dyn Any + Send>;

/// What a thread tells its job.
enum Message {
    Errand(Box<dyn FnOnce() -> Value + Send>),
    Returned(Value),
}

/// A thread's end of the line to its job.
struct ThreadEnd {
    messages: Sender<Message>,
    replies: Receiver<Value>,
    waker: Waker,
}

struct JobEnd {
    messages: Receiver<Message>,
    replies: Sender<Value>,
}

thread_local! {
    /// Set on the thread of a call.
    static LINE: RefCell<Option<ThreadEnd>> = const { RefCell::new(None) };
    /// They are not on their jobs' stacks, so that they can be closed when those frames are lost.
    static JOB_ENDS: RefCell<HashMap<Ticket, JobEnd>> = RefCell::default();
}

/// Makes a foreign call on a new thread, and pauses the current job until it has returned.
///
/// It fails if there is no thread to be had. The job must be able to pause, `foreign` must not
/// panic, and [`forget`](crate::forget) must follow if the job does not return from this.
pub fn run_on_thread<T: Send + 'static>(
    ticket: Ticket,
    stack_size: usize,
    foreign: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let waker = Waker::current().ok_or_else(|| io::Error::other("its job cannot be woken"))?;
    let (to_job, from_thread) = mpsc::channel();
    let (to_thread, from_job) = mpsc::channel();
    thread::Builder::new().name("fermata-call".into()).stack_size(stack_size).spawn(|| {
        LINE.set(Some(ThreadEnd { messages: to_job, replies: from_job, waker }));
        let result = Box::new(foreign());
        LINE.take().map(|line| line.tell(Message::Returned(result)))
    })?;
    let end = JobEnd { messages: from_thread, replies: to_thread };
    JOB_ENDS.with_borrow_mut(|ends| ends.insert(ticket, end));
    let result = serve(ticket).and_then(|result| result.downcast().ok());
    JOB_ENDS.with_borrow_mut(|ends| ends.remove(&ticket));
    result.map(|result| *result).ok_or_else(|| io::Error::other("its thread gave no result"))
}

/// Runs a thread's errands, until it has a result.
fn serve(ticket: Ticket) -> Option<Value> {
    loop {
        match JOB_ENDS.with_borrow(|ends| Some(ends.get(&ticket)?.messages.try_recv()))? {
            Ok(Message::Errand(errand)) => {
                let reply = errand();
                JOB_ENDS.with_borrow(|ends| ends.get(&ticket)?.replies.send(reply).ok())?;
            }
            Ok(Message::Returned(result)) => return Some(result),
            Err(TryRecvError::Empty) => pause().unwrap_or_else(|_| abandon()),
            Err(TryRecvError::Disconnected) => return None,
        }
    }
}

/// On the thread of a call, makes an errand, runs it in the call's job and gives its result. `None`
/// on any other thread, and once the call has been [forgotten](crate::forget).
pub fn in_job<T: Send + 'static, F: FnOnce() -> T + Send + 'static>(
    make_errand: impl FnOnce() -> F,
) -> Option<T> {
    let ask = |line: &RefCell<Option<ThreadEnd>>| {
        let line = line.borrow();
        let (line, errand) = (line.as_ref()?, make_errand());
        line.tell(Message::Errand(Box::new(|| Box::new(errand()))));
        line.replies.recv().ok()
    };
    LINE.try_with(ask).ok()??.downcast().ok().map(|result| *result)
}

/// Closes the lines of the calls that pass the test.
pub(crate) fn hang_up(test: impl Fn(Ticket) -> bool) {
    let _ = JOB_ENDS.try_with(|ends| ends.borrow_mut().retain(|&ticket, _| !test(ticket)));
}

impl ThreadEnd {
    fn tell(&self, message: Message) {
        if self.messages.send(message).is_ok() {
            self.waker.wake();
        }
    }
}
