//! What TypeScript calls to open callbacks, and to serve its event queue.

use crate::callback::answer::Answer;
use crate::callback::event_queue::{Event, Request};
use crate::callback::fire::Callback;
use crate::callback::registration::Registration;
use crate::host::{Host, with_host};
use crate::types::ending::Ending;

/// The results of `event_queue_take`, as `QueuedEvent` in `ffi/dlopen/native.ts`.
mod event {
    pub(super) const NONE: u32 = 0;
    pub(super) const FIRED: u32 = 1;
    pub(super) const FIRED_BLOCKED: u32 = 2;
    pub(super) const WITHDRAWN: u32 = 3;
    pub(super) const RETURNED: u32 = 4;
    pub(super) const ESCAPED: u32 = 5;
    pub(super) const REFUSED: u32 = 6;
}

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Reads the callback's fallback from the mailbox, and writes the callback's address there.
    fn callback_open(host: u32, number: u32, signature: u32, may_return: u32) {
        with_host(host, |host| {
            let (mailbox, signature) = (host.isolate.mailbox, host.isolate.signature(signature)?);
            let event_queue = host.event_queue.clone();
            let fallback = mailbox.to_vec(signature.result_words());
            // SAFETY: TypeScript has checked the fallback's type.
            let callback =
                unsafe { Callback::new(event_queue, number, signature, fallback, may_return != 0) };
            let registration = Registration::new(callback)?;
            mailbox.write(&[registration.address() as u64]);
            host.callbacks.borrow_mut().insert(number, registration);
            Some(0)
        })
    }

    fn callback_close(host: u32, number: u32) {
        with_host(host, |host| host.callbacks.borrow_mut().remove(&number).map(|_| 0))
    }

    /// Moves an event to the mailbox, and returns its kind. A request must be answered. The event
    /// loop is not woken again until this has found none.
    fn event_queue_take(host: u32) {
        with_host(host, |host| {
            Some(match host.event_queue.take() {
                None => event::NONE,
                Some(Event::FiredBlocked) => event::FIRED_BLOCKED,
                Some(Event::Withdrawn(request)) => {
                    host.isolate.mailbox.subject.set(request);
                    event::WITHDRAWN
                }
                Some(Event::Ended(call, ending)) => post_ending(host, call, ending),
                Some(Event::Fired(request)) => post_request(host, request),
            })
        })
    }

    /// Says whether the process is to stay alive for events.
    fn event_queue_keep_alive(host: u32, is_needed: u32) {
        with_host(host, |host| {
            host.event_queue.loop_waker.keep_alive(is_needed != 0);
            Some(0)
        })
    }

    /// Returns 1 if C is still waiting for the answer.
    fn request_is_awaited(host: u32, request: u32) {
        with_host(host, |host| Some(host.requests.borrow().get(&request)?.is_awaited().into()))
    }

    /// Resumes C, with the mailbox's answer if it holds one.
    fn request_answer(host: u32, request: u32) {
        with_host(host, |host| {
            let request = host.requests.borrow_mut().remove(&request)?;
            let answer = Answer::take(&host.isolate, request.question.signature);
            request.answer(answer);
            Some(0)
        })
    }
}

fn post_request(host: &Host, request: Request) -> u32 {
    let mailbox = host.isolate.mailbox;
    mailbox.subject.set(request.number);
    mailbox.call.set(request.call);
    mailbox.asker.set(request.asker);
    mailbox.ask(request.question.number, &request.question.packed, false);
    host.requests.borrow_mut().insert(request.number, request);
    event::FIRED
}

fn post_ending(host: &Host, call: u32, ending: Ending) -> u32 {
    host.isolate.mailbox.subject.set(call);
    match ending {
        Ending::Returned(returned) => {
            host.isolate.deliver(returned);
            event::RETURNED
        }
        Ending::Escaped => event::ESCAPED,
        Ending::Refused(_) => event::REFUSED,
    }
}
