//! Calls that run on pooled threads as Deno's `nonblocking` ones do: they are not jobs, and their
//! callbacks go through the event queue.
//!
//! A runtime's own pool would not do. It also does the file work that a handler may be waiting for,
//! and Node does not end a Worker while that pool runs a call of it.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::task::{self, Task};
use crate::callback::event_queue::{Event, EventQueue};
use crate::host::{new_handle, with_host};
use crate::sys::Errors;
use crate::types::ending::Ending;

/// Further calls wait for one of these to end.
const MOST_AT_ONCE: usize = 512;

static CALLS: Mutex<Calls> = Mutex::new(Calls { running: 0, waiting: VecDeque::new() });

struct Calls {
    running: usize,
    waiting: VecDeque<Call>,
}

struct Call {
    number: u32,
    task: Task,
    /// If set, the thread posts the result and then waits until the sender is dropped.
    hold: Option<Receiver<()>>,
    event_queue: Arc<EventQueue>,
}

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Has another thread make the call that is in the mailbox, and returns its number. With
    /// `is_held`, the thread then waits for `nonblocking_release`, so that a result that points to
    /// thread-local memory can be read.
    fn call_nonblocking(host: u32, borrows_memory: u32, is_held: u32) {
        with_host(host, |host| {
            // SAFETY: whoever declares a function vouches for its signature and its arguments.
            let task = unsafe { Task::take(host, host.isolate.callee()?, borrows_memory != 0) };
            let number = new_handle();
            let event_queue = host.event_queue.clone();
            let hold = (is_held != 0).then(|| {
                let (sender, receiver) = mpsc::channel();
                host.held_threads.borrow_mut().insert(number, sender);
                receiver
            });
            submit(Call { hold, number, task: task.with_own_strings(), event_queue });
            Some(number)
        })
    }

    fn nonblocking_release(host: u32, number: u32) {
        with_host(host, |host| host.held_threads.borrow_mut().remove(&number).map(|_| 0))
    }
}

/// Drops the calls of a host that has ended, unless they have begun.
fn drop_orphans() {
    calls().waiting.retain(|call| call.event_queue.home.is_open());
}

fn submit(call: Call) {
    let mut calls = calls();
    if calls.running == MOST_AT_ONCE {
        call.event_queue.on_close(drop_orphans);
        return calls.waiting.push_back(call);
    }
    calls.running += 1;
    drop(calls);
    task::on_pool(0, |error| if error == 0 { run_from(call) } else { put_off(call, error) });
}

/// Makes this call, and then those that wait.
fn run_from(first: Call) {
    let mut next = Some(first);
    while let Some(Call { number, task, hold, event_queue }) = next {
        if event_queue.home.is_open() {
            let ending = event_queue.running_call(number, || task.call(Errors::default()));
            drop(task);
            event_queue.post(Event::Ended(number, ending));
            // Nothing is ever sent, so it fails when the sender has gone.
            let _ = hold.map(|it| it.recv());
        }
        let mut calls = calls();
        next = calls.waiting.pop_front();
        calls.running -= usize::from(next.is_none());
    }
}

/// Queues a call that could not get a new thread. If no thread is running, all queued calls fail.
fn put_off(call: Call, error: i32) {
    let mut calls = calls();
    calls.running -= 1;
    call.event_queue.on_close(drop_orphans);
    calls.waiting.push_back(call);
    if calls.running == 0 {
        for Call { number, event_queue, .. } in calls.waiting.drain(..) {
            event_queue.post(Event::Ended(number, Ending::Refused(error)));
        }
    }
}

fn calls() -> MutexGuard<'static, Calls> {
    CALLS.lock().unwrap_or_else(PoisonError::into_inner)
}
