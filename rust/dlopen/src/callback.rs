//! A C function pointer whose handler is in TypeScript.
//!
//! JavaScript runs only on its own thread's own stack, so the way there depends on the caller:
//!
//! | C fires it                     | The way to the handler                           |
//! | ------------------------------ | ------------------------------------------------ |
//! | in a suspending call           | the job pauses, and its driver reads the mailbox |
//! | on a cooperative call's thread | the same, in that call's job                     |
//! | on the thread's own stack      | the host's [`Door`](crate::door::Door)           |
//! | in another job or thread       | the host's [`Inbox`]                             |

use std::ffi::CString;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use fermata_extension::sys::api;
use fermata_extension::{can_pause, pause};

use crate::call::Callee;
use crate::host::Host;
use crate::inbox::Inbox;
use crate::mailbox::{Mailbox, TAIL_CALL, VALUE, copy_words};
use crate::signature::Signature;
use crate::sys::{Errors, JOBS_KEEP_ERRORS};
use crate::{escape, exceptions};

pub(crate) struct Callback {
    /// TypeScript's number for it.
    pub(crate) number: u32,
    pub(crate) signature: &'static Signature,
    /// What C gets when the handler gives nothing.
    fallback: Box<[u64]>,
    /// What that points to, if it is a string: C may ask for it after its isolate has ended.
    _fallback_string: Option<CString>,
    /// If not, its handler never answers with a value.
    may_return: bool,
    /// With its mailbox, valid on the inbox's home thread.
    host: *const Host,
    mailbox: *const Mailbox,
    inbox: Arc<Inbox>,
    pub(crate) is_closed: AtomicBool,
}

// SAFETY: only the host's own thread follows the pointers.
unsafe impl Send for Callback {}
// SAFETY: as above.
unsafe impl Sync for Callback {}

/// What a handler has for C.
pub(crate) enum Answer {
    Nothing,
    Value(Vec<u64>),
    TailCall(Callee, Vec<u64>),
}

impl Answer {
    /// Takes the one in the host's mailbox, for a callback of this signature.
    pub(crate) fn take(host: &Host, signature: &Signature) -> Self {
        let mailbox = host.mailbox;
        match mailbox.answer.take() {
            VALUE => Self::Value(mailbox.to_vec(signature.result_words())),
            TAIL_CALL => host.callee().map_or(Self::Nothing, |callee| {
                Self::TailCall(callee, mailbox.to_vec(callee.signature.argument_words))
            }),
            _ => Self::Nothing,
        }
    }
}

impl Callback {
    /// Makes a callback whose fallback is in the mailbox.
    ///
    /// # Safety
    /// That must be of the signature's result type.
    pub(crate) unsafe fn new(
        host: &Host,
        number: u32,
        signature: &'static Signature,
        may_return: bool,
    ) -> Arc<Self> {
        let mut fallback = host.mailbox.to_vec(signature.result_words());
        Arc::new(Self {
            number,
            signature,
            // SAFETY: the caller vouches for the value.
            _fallback_string: unsafe { signature.copy_string_result(&mut fallback) },
            fallback: fallback.into(),
            may_return,
            host,
            mailbox: host.mailbox,
            inbox: host.inbox.clone(),
            is_closed: AtomicBool::new(false),
        })
    }

    /// Gets the handler's result, or else the fallback.
    ///
    /// It is inlined down to the pause, since each frame across a switch costs mispredicted returns.
    #[inline(always)]
    pub(crate) fn fire(&self, packed: &[u64], result: &mut [u64]) {
        // SAFETY: the inbox leaves its home thread when the host ends.
        let mailbox = self.inbox.is_home().then(|| unsafe { &*self.mailbox });
        let mut has_asked = false;
        if let Some(mailbox) = mailbox.filter(|mailbox| mailbox.driving.get() != 0) {
            self.post(mailbox, packed, false);
            pause_for_handler();
            // The driver clears it, so it is still there only if the job could not pause.
            has_asked = mailbox.callback.get() == 0;
            if has_asked && take_value(mailbox, result) {
                return;
            }
        }
        self.fire_slowly(has_asked, packed, result);
    }

    /// Every other way to the handler, and every other answer.
    #[inline(never)]
    fn fire_slowly(&self, has_asked: bool, packed: &[u64], result: &mut [u64]) {
        let errors = Errors::get();
        // It may be closed while another thread waits for it, so nothing of it is used afterwards.
        let (signature, may_return) = (self.signature, self.may_return);
        copy_words(&self.fallback, result);
        // SAFETY: as in `fire`.
        let host = self.inbox.is_home().then(|| unsafe { &*self.host });
        let answer = match host {
            Some(host) if has_asked || self.ask_at_home(host, packed) => {
                if take_value(host.mailbox, result) {
                    return errors.set();
                }
                Answer::take(host, signature)
            }
            _ => self.ask_from_elsewhere(packed),
        };
        errors.set();
        match answer {
            Answer::Nothing => {}
            Answer::Value(value) => copy_words(&value, result),
            // SAFETY: whoever declares a function vouches for its signature and its arguments. The
            // closure that owns them has ended before C runs.
            Answer::TailCall(callee, arguments) => unsafe {
                let size = callee.signature.result_words();
                let give = move |packed: &mut [u64]| copy_words(&arguments, packed);
                callee.call(give, |words| copy_words(&words[..size], result));
            },
        }
        if !may_return {
            // SAFETY: whoever declares the callback so vouches for C, and the answer is gone.
            unsafe { escape::leave() };
        }
    }

    /// Leaves the answer in the mailbox. False in a job that is not one of the host's calls.
    fn ask_at_home(&self, host: &Host, packed: &[u64]) -> bool {
        let mailbox = host.mailbox;
        if (api().get_current_job)().is_null() {
            self.post(mailbox, packed, false);
            // SAFETY: this is the host's thread, and no fiber is running.
            unsafe { host.door.knock() };
            mailbox.callback.set(0);
        } else if mailbox.driving.get() != 0 {
            self.post(mailbox, packed, true);
            despite_block(pause_for_handler);
        } else {
            return false;
        }
        true
    }

    fn ask_from_elsewhere(&self, packed: &[u64]) -> Answer {
        // SAFETY: every callback is in an `Arc`. This count lets it be closed during the wait.
        let this = unsafe {
            Arc::increment_strong_count(self);
            Arc::from_raw(self)
        };
        let answer = fermata_cooperative::in_job(|| {
            let (this, packed) = (this.clone(), packed.to_vec());
            move || this.ask_in_job(&packed)
        });
        answer.flatten().unwrap_or_else(|| this.inbox.ask(this.clone(), packed))
    }

    /// Asks for a cooperative call's thread. `None` if the call is another host's.
    fn ask_in_job(&self, packed: &[u64]) -> Option<Answer> {
        // SAFETY: as in `fire`.
        let host = self.inbox.is_home().then(|| unsafe { &*self.host });
        let host = host.filter(|host| host.mailbox.driving.get() != 0)?;
        self.post(host.mailbox, packed, false);
        pause_for_handler();
        Some(Answer::take(host, self.signature))
    }

    #[inline(always)]
    fn post(&self, mailbox: &Mailbox, packed: &[u64], is_blocked: bool) {
        mailbox.callback.set(self.number);
        mailbox.blocked.set(is_blocked.into());
        mailbox.write(packed);
    }
}

/// The usual answer, by a way that allocates nothing. False if it is another.
#[inline(always)]
fn take_value(mailbox: &Mailbox, result: &mut [u64]) -> bool {
    let is_value = mailbox.answer.get() == VALUE;
    if is_value {
        mailbox.answer.set(0);
        mailbox.read(result);
    }
    is_value
}

/// A suspending call's job is cancelled only when memory that C uses is gone. So C must not go on,
/// and asking to pause again and again has the job abandoned.
#[inline(always)]
fn pause_for_handler() {
    let errors = (!JOBS_KEEP_ERRORS).then(Errors::get);
    exceptions::set_aside(
        #[inline(always)]
        || while pause().is_err() {},
    );
    if let Some(errors) = errors {
        errors.set();
    }
}

/// The driver runs the handler and comes straight back, so no other job gets a turn meanwhile.
fn despite_block(action: impl FnOnce()) {
    let mut blocks = 0;
    while !can_pause() {
        // SAFETY: no other job runs before the blocks are restored.
        unsafe { (api().unblock_pause)() };
        blocks += 1;
    }
    action();
    (0..blocks).for_each(|_| (api().block_pause)());
}
