//! Firing a callback.
//!
//! JavaScript runs only on its own thread's own stack, so the way there depends on the caller:
//!
//! | C fires it                      | The way to the handler                              |
//! | ------------------------------- | --------------------------------------------------- |
//! | in a suspending call on a fiber | the job pauses, and TypeScript reads the mailbox    |
//! | in a call on a thread           | the call's [`Channel`], and then one of the others  |
//! | on the thread's own stack       | the [`Dispatcher`](crate::dispatcher::Dispatcher)   |
//! | in another job or thread        | the host's [`EventQueue`]                           |

use std::ffi::CString;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use fermata_extension::can_pause;
use fermata_extension::sys::api;
use fermata_internal::internal;

use super::answer::{Answer, Question};
use super::channel::Channel;
use super::event_queue::EventQueue;
use super::pausing::{claim_mailbox, despite_block, pause_for_handler};
use crate::escape;
use crate::isolate::Isolate;
use crate::mailbox::{Mailbox, VALUE, copy_words};
use crate::sys::Errors;
use crate::types::signature::Signature;

pub(crate) struct Callback {
    /// TypeScript's number for it.
    number: u32,
    pub(crate) signature: &'static Signature,
    /// What C gets when the handler gives nothing.
    fallback: Box<[u64]>,
    /// What that points to, if it is a string: C may ask for it after its isolate has ended.
    _fallback_string: Option<CString>,
    /// False for `noReturn`, whose handler never answers with a value.
    may_return: bool,
    event_queue: Arc<EventQueue>,
    pub(crate) is_closed: Arc<AtomicBool>,
}

impl Callback {
    /// # Safety
    /// The fallback must be of the signature's result type.
    pub(crate) unsafe fn new(
        event_queue: Arc<EventQueue>,
        number: u32,
        signature: &'static Signature,
        mut fallback: Vec<u64>,
        may_return: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            number,
            signature,
            // SAFETY: the caller vouches for the value.
            _fallback_string: unsafe { signature.copy_string_result(&mut fallback) },
            fallback: fallback.into(),
            may_return,
            event_queue,
            is_closed: Arc::default(),
        })
    }

    /// Gets the handler's result, or else the fallback.
    ///
    /// It is inlined down to the pause, since each frame across a switch costs mispredicted
    /// returns.
    #[inline(always)]
    pub(crate) fn fire(&self, packed: &[u64], result: &mut [u64]) {
        let mailbox = self.event_queue.home.isolate().map(|isolate| isolate.mailbox);
        let mut has_asked = false;
        if let Some(mailbox) = mailbox.filter(|mailbox| mailbox.resuming.get() != 0) {
            mailbox.ask(self.number, packed, false);
            pause_for_handler(mailbox);
            // TypeScript clears it, so it is still there only if the job could not pause.
            has_asked = mailbox.callback.get() == 0;
            if has_asked && take_value(mailbox, result) {
                return;
            }
        }
        self.fire_slowly(has_asked, packed, result);
    }

    /// The slow path: every other kind of caller, and every answer that is not a plain value.
    #[inline(never)]
    fn fire_slowly(&self, has_asked: bool, packed: &[u64], result: &mut [u64]) {
        let errors = Errors::get();
        // The callback may be freed during the wait, so copy what is needed afterwards.
        let (signature, may_return) = (self.signature, self.may_return);
        copy_words(&self.fallback, result);
        let answer = match self.event_queue.home.isolate() {
            Some(isolate) if has_asked || self.ask_at_home(isolate, packed) => {
                if take_value(isolate.mailbox, result) {
                    return errors.set();
                }
                Answer::take(isolate, signature)
            }
            _ => self.ask_from_elsewhere(packed),
        };
        errors.set();
        let goes_on = may_return && !matches!(answer, Answer::Abandon);
        match answer {
            Answer::Nothing | Answer::Abandon => {}
            Answer::Value(value) => copy_words(&value, result),
            // SAFETY: whoever declares a function vouches for its signature and its arguments. The
            // closure that owns them has ended before C runs.
            Answer::TailCall(callee, arguments) => unsafe {
                let size = callee.signature.result_words();
                let give = move |packed: &mut [u64]| copy_words(&arguments, packed);
                callee.call(give, |words| copy_words(&words[..size], result));
            },
        }
        if !goes_on {
            // SAFETY: either the callback is declared `noReturn`, so C expects its frames to be
            // dropped, or memory that C uses is gone and resuming would be worse. The answer has
            // been dropped.
            unsafe { escape::leave() };
        }
    }

    /// Runs the handler from the isolate's own thread, and leaves the answer in the mailbox.
    /// Returns false in a job that is not one of the isolate's calls.
    fn ask_at_home(&self, isolate: &Isolate, packed: &[u64]) -> bool {
        let mailbox = isolate.mailbox;
        if (api().get_current_job)().is_null() {
            // SAFETY: this is the isolate's thread, and no fiber is running.
            unsafe { isolate.run_handler(self.number, packed) };
        } else if (internal().tag)() == isolate.tag() {
            let is_blocked = !can_pause();
            despite_block(|| {
                claim_mailbox(mailbox);
                mailbox.ask(self.number, packed, is_blocked);
                pause_for_handler(mailbox);
            });
        } else {
            return false;
        }
        true
    }

    fn ask_from_elsewhere(&self, packed: &[u64]) -> Answer {
        let question = Question {
            number: self.number,
            signature: self.signature,
            is_closed: self.is_closed.clone(),
            packed: packed.to_vec(),
        };
        // SAFETY: every callback is in an `Arc`. This count keeps its fallback's string alive if it
        // is closed during the wait.
        let this = unsafe {
            Arc::increment_strong_count(self);
            Arc::from_raw(self)
        };
        match Channel::current().filter(|channel| channel.leads_to(&this.event_queue)) {
            Some(channel) => channel.ask(question),
            None => this.event_queue.ask(question),
        }
    }
}

/// Takes a plain value without allocating. Returns false for any other answer.
#[inline(always)]
fn take_value(mailbox: &Mailbox, result: &mut [u64]) -> bool {
    let is_value = mailbox.answer.get() == VALUE;
    if is_value {
        mailbox.answer.set(0);
        mailbox.read(result);
    }
    is_value
}
