//! Calls that run on a pooled thread or on a `CallThread`.
//!
//! A suspending call is a job here too. The job waits for the thread's messages, and passes each to
//! TypeScript just as a call on a fiber does.

use std::io;
use std::sync::{Arc, mpsc};

use fermata_cooperative::Interrupter;
use fermata_extension::{Waker, pause};
use fermata_internal::internal;

use super::suspending::{BORROWS_MEMORY, HAS_AFTER, abort_of, begin};
use super::task::{self, Task};
use crate::callback::answer::{Answer, Question};
use crate::callback::channel::{Channel, Message, Recipient, Worker};
use crate::callback::pausing::{claim_mailbox, pause_for_handler};
use crate::escape::ESCAPED;
use crate::host::{Host, ThreadCall, new_handle, with_host};
use crate::isolate::Isolate;
use crate::pointer::string;
use crate::sys::Errors;
use crate::types::ending::Ending;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Starts a `CallThread`, and returns its handle.
    fn thread_open(host: u32, name: *const u8, stack_size: u32) {
        with_host(host, |host| {
            let (worker, (refuse, refusal)) = (Arc::<Worker>::default(), mpsc::channel());
            let serving = worker.clone();
            let (task, data) = task::into_raw(move |error| match error {
                0 => serving.serve(),
                _ => _ = refuse.send(()),
            });
            // SAFETY: the two belong together, and the name is a string.
            unsafe {
                (internal().run_on_own_thread)(task, data, stack_size as usize, string(name)?.as_ptr())
            };
            let handle = refusal.try_recv().is_err().then(new_handle)?;
            host.workers.borrow_mut().insert(handle, worker);
            Some(handle)
        })
    }

    /// Lets a `CallThread` end, once it has made the calls that it has been given.
    fn thread_close(host: u32, thread: u32) {
        with_host(host, |host| {
            host.workers.borrow_mut().remove(&thread)?.close();
            Some(0)
        })
    }

    /// Makes the ordinary call that is in the mailbox on the thread of a suspending call, which is
    /// waiting for its handler or its `after`. Returns 0 if C has returned.
    fn call_on_thread_of(host: u32, number: u32) {
        with_host(host, |host| {
            let worker = channel_of(host, number)?.worker.clone();
            match call_and_block(host, worker)? {
                Ending::Returned(returned) => _ = host.isolate.deliver(returned),
                _ => return None,
            }
            Some(0)
        })
    }
}

/// The body of the job. It leaves the result in the mailbox, and returns `errno`.
pub(crate) fn thread_call(_: &[u8]) -> Result<i32, String> {
    let (host, callee) = begin()?;
    let (isolate, mailbox) = (&*host.isolate, host.isolate.mailbox);
    let (number, traits) = (mailbox.subject.get(), mailbox.traits.get());
    // SAFETY: whoever declares a function vouches for its signature and its arguments.
    let task = unsafe { Task::take(host, callee, traits & BORROWS_MEMORY != 0) };
    start(host, number, traits, task.with_own_strings())?;

    // Hold no `Arc` of the channel across a pause: the job's frames may be dropped there.
    let channel = || channel_of(host, number).ok_or("it has been forgotten");
    let ending = loop {
        let message = channel()?.take_message();
        match message {
            None => pause().map_err(|stopped| stopped.to_string())?,
            Some(Message::Ended(ending)) => break ending,
            Some(Message::Fired(question)) => {
                let answer = ask_in_job(isolate, question);
                channel()?.answer(answer);
            }
        }
    };
    claim_mailbox(mailbox);
    if traits & HAS_AFTER == 0 {
        host.thread_calls.borrow_mut().remove(&number);
    }
    match ending {
        Ending::Returned(returned) => Ok(isolate.deliver(returned)),
        Ending::Escaped => Ok(ESCAPED),
        Ending::Refused(code) => {
            Err(format!("it could not get a thread: {}", io::Error::from_raw_os_error(code)))
        }
    }
}

fn channel_of(host: &Host, number: u32) -> Option<Arc<Channel>> {
    host.thread_calls.borrow().get(&number).map(|call| call.channel.clone())
}

/// Hands the task to the `CallThread` that the mailbox names, or else to a pooled thread.
fn start(host: &Host, number: u32, traits: u32, task: Task) -> Result<(), &'static str> {
    const CLOSED: &str = "its CallThread is closed";
    let mailbox = host.isolate.mailbox;
    let is_pooled = mailbox.thread.get() == 0;
    let worker = match is_pooled {
        true => Arc::default(),
        false => host.workers.borrow().get(&mailbox.thread.get()).ok_or(CLOSED)?.clone(),
    };
    let recipient = Recipient::Job(Waker::current().ok_or("its job cannot be woken")?);
    let channel = Channel::new(worker.clone(), host.event_queue.clone(), recipient);
    let interrupter = abort_of(traits).map(|abort| Arc::new(Interrupter::new(abort)));
    let call = ThreadCall { channel: channel.clone(), interrupter: interrupter.clone() };
    host.thread_calls.borrow_mut().insert(number, call);

    if !is_pooled {
        let is_taken = worker.push(Box::new(move |errors| {
            *errors = Errors::default();
            run(&task, &channel, interrupter.as_deref(), errors);
        }));
        return is_taken.then_some(()).ok_or(CLOSED);
    }
    task::on_pool(mailbox.stack_kib.get() as usize * 1024, move |error| {
        if error != 0 {
            return channel.tell(Message::Ended(Ending::Refused(error)));
        }
        run(&task, &channel, interrupter.as_deref(), &mut Errors::default());
        if traits & HAS_AFTER != 0 {
            channel.serve_until_closed();
        }
    });
    Ok(())
}

/// Makes a call on this thread, unless its channel is closed, and reports the outcome.
fn run(task: &Task, channel: &Arc<Channel>, abort: Option<&Interrupter>, errors: &mut Errors) {
    if channel.is_closed() {
        return;
    }
    let outer_channel = Channel::replace_current(Some(channel.clone()));
    // SAFETY: the interrupter outlives this frame, which no jump from C crosses.
    let outer_abort = unsafe { Interrupter::attach(abort) };
    let ending = task.call(*errors);
    *errors = Errors::get();
    // SAFETY: it is what `attach` gave.
    unsafe { Interrupter::detach(outer_abort) };
    Channel::replace_current(outer_channel);
    errors.set();
    channel.tell(Message::Ended(ending));
}

fn ask_in_job(isolate: &Isolate, question: Question) -> Answer {
    claim_mailbox(isolate.mailbox);
    if !question.has_handler() {
        return Answer::Nothing;
    }
    let signature = question.signature;
    isolate.mailbox.ask(question.number, &question.packed, false);
    // The job may be abandoned in the pause.
    drop(question);
    pause_for_handler(isolate.mailbox);
    Answer::take(isolate, signature)
}

/// Blocks this thread while another makes the call, and runs the handlers that it fires.
fn call_and_block(host: &Host, worker: Arc<Worker>) -> Option<Ending> {
    let isolate = &*host.isolate;
    // SAFETY: whoever declares a function vouches for its signature and its arguments.
    let task = unsafe { Task::take(host, isolate.callee()?, false) };
    let recipient = Recipient::Thread(std::thread::current());
    let channel = Channel::new(worker.clone(), host.event_queue.clone(), recipient);
    let theirs = channel.clone();
    worker.push(Box::new(move |errors| run(&task, &theirs, None, errors))).then_some(())?;
    loop {
        match channel.take_message() {
            None => std::thread::park(),
            Some(Message::Ended(ending)) => return Some(ending),
            Some(Message::Fired(question)) => {
                if question.has_handler() {
                    let (number, packed) = (question.number, &question.packed);
                    // SAFETY: JavaScript has called this, so it is on the isolate's own stack.
                    unsafe { isolate.run_handler(number, packed) };
                }
                channel.answer(Answer::take(isolate, question.signature));
            }
        }
    }
}
