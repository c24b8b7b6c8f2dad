//! A C function pointer whose handler is in TypeScript.
//!
//! JavaScript runs only on its own thread's own stack, so the way there depends on the caller:
//!
//! | C fires it                    | The way to the handler                            |
//! | ----------------------------- | ------------------------------------------------- |
//! | in a suspending call          | the job pauses, and its driver reads the mailbox  |
//! | on the thread's own stack     | a direct call of its `dispatch`                   |
//! | in another job or thread      | the [`Relay`]                                     |

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use fermata_extension::sys::api;
use fermata_extension::{can_pause, pause};
use libffi::low::ffi_cif;
use libffi::middle::Closure;

use crate::host::Host;
use crate::mailbox::{Mailbox, with_words};
use crate::relay::Relay;
use crate::signature::Signature;
use crate::thunks::Thunk;
use crate::{exceptions, sys};

/// The address of every callback in the process.
static ADDRESSES: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());

pub(crate) struct Callback {
    /// TypeScript's number for it.
    pub(crate) number: u32,
    pub(crate) signature: &'static Signature,
    /// What C gets when the handler gives nothing.
    fallback: Box<[u64]>,
    /// With `dispatch`, valid on the relay's home thread.
    mailbox: *const Mailbox,
    /// Runs the handler that the mailbox names. It must be called on the thread's own stack.
    dispatch: extern "C" fn(),
    relay: Arc<Relay>,
    pub(crate) is_closed: AtomicBool,
}

// SAFETY: only the host's own thread follows the pointer to its mailbox.
unsafe impl Send for Callback {}
// SAFETY: as above.
unsafe impl Sync for Callback {}

/// A callback with the code that C calls. Dropping it frees the code.
pub(crate) struct Registration {
    code: Code,
    callback: Arc<Callback>,
}

enum Code {
    Thunk(Thunk),
    Libffi(Closure<'static>),
}

impl Registration {
    /// Makes a callback whose fallback is in the mailbox.
    pub(crate) fn new(
        host: &Host,
        number: u32,
        signature: &'static Signature,
        dispatch: extern "C" fn(),
    ) -> Option<Self> {
        let mut fallback = vec![0; signature.result_words()].into_boxed_slice();
        host.mailbox.read(&mut fallback);
        let callback = Arc::new(Callback {
            number,
            signature,
            fallback,
            mailbox: host.mailbox,
            dispatch,
            relay: host.relay.clone(),
            is_closed: AtomicBool::new(false),
        });
        // SAFETY: the code that keeps this reference is dropped before the `Arc` is.
        let target = unsafe { &*Arc::as_ptr(&callback) };
        let code = match Thunk::new(target) {
            Some(thunk) => Code::Thunk(thunk),
            None => {
                Code::Libffi(Closure::try_new(signature.cif.clone(), from_libffi, target).ok()?)
            }
        };
        let registration = Self { code, callback };
        ADDRESSES.lock().ok()?.insert(registration.address());
        Some(registration)
    }

    pub(crate) fn address(&self) -> usize {
        match &self.code {
            Code::Thunk(thunk) => thunk.address(),
            Code::Libffi(closure) => *closure.code_ptr() as usize,
        }
    }

    pub(crate) fn exists_at(address: usize) -> bool {
        ADDRESSES.lock().is_ok_and(|addresses| addresses.contains(&address))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.callback.is_closed.store(true, Ordering::Relaxed);
        ADDRESSES.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.address());
    }
}

unsafe extern "C" fn from_libffi(
    _: &ffi_cif,
    result: &mut c_void,
    addresses: *const *const c_void,
    callback: &Callback,
) {
    let signature = callback.signature;
    with_words(signature.argument_words + signature.result_words(), |words| {
        let (packed, answer) = words.split_at_mut(signature.argument_words);
        for (index, bytes) in signature.parameters.iter().enumerate() {
            let place = packed[bytes.start / 8..].as_mut_ptr().cast::<u8>();
            // SAFETY: libffi gives the address of each argument, and the words have room for it.
            unsafe { place.copy_from_nonoverlapping((*addresses.add(index)).cast(), bytes.len()) };
        }
        callback.fire(packed, answer);
        let result = std::ptr::from_mut(result).cast::<u8>();
        // SAFETY: libffi gives room for the result, and a word for any scalar.
        unsafe { result.copy_from_nonoverlapping(answer.as_ptr().cast(), signature.result_size) };
    });
}

impl Callback {
    /// Gets the handler's result, or else the fallback.
    ///
    /// It is inlined down to the pause, since each frame across a switch costs mispredicted returns.
    #[inline(always)]
    pub(crate) fn fire(&self, packed: &[u64], result: &mut [u64]) {
        // SAFETY: the relay leaves its home thread when the host is dropped.
        let mailbox = self.relay.is_home().then(|| unsafe { &*self.mailbox });
        if let Some(mailbox) = mailbox.filter(|mailbox| mailbox.driving.get() != 0) {
            self.post(mailbox, packed, false);
            pause_for_handler();
            // The driver clears it, so it is still there only if the job could not pause.
            if mailbox.callback.get() == 0 {
                if !mailbox.take_answer(result) {
                    self.fall_back(result);
                }
                return;
            }
        }
        self.fire_elsewhere(mailbox, packed, result);
    }

    #[inline(never)]
    fn fire_elsewhere(&self, mailbox: Option<&Mailbox>, packed: &[u64], result: &mut [u64]) {
        let errno = sys::errno();
        // SAFETY: every callback is in an `Arc`. This count lets it be closed during the wait.
        let this = unsafe {
            Arc::increment_strong_count(self);
            Arc::from_raw(self)
        };
        let is_answered = match mailbox {
            Some(mailbox) if (api().get_current_job)().is_null() => {
                self.post(mailbox, packed, false);
                let _caught = exceptions::set_aside();
                (self.dispatch)();
                mailbox.take_answer(result)
            }
            Some(mailbox) if mailbox.driving.get() != 0 => {
                self.post(mailbox, packed, true);
                despite_block(pause_for_handler);
                mailbox.take_answer(result)
            }
            _ => self.relay.ask(this.clone(), packed, result),
        };
        if !is_answered {
            self.fall_back(result);
        }
        sys::set_errno(errno);
    }

    #[inline(always)]
    fn post(&self, mailbox: &Mailbox, packed: &[u64], is_blocked: bool) {
        mailbox.callback.set(self.number);
        mailbox.blocked.set(is_blocked.into());
        mailbox.write(packed);
    }

    #[cold]
    fn fall_back(&self, result: &mut [u64]) {
        result.iter_mut().zip(&self.fallback).for_each(|(word, &fallback)| *word = fallback);
    }
}

/// A suspending call's job is cancelled only when memory that C uses is gone. So C must not go on,
/// and asking to pause again and again has the job abandoned.
#[inline(always)]
fn pause_for_handler() {
    let _caught = exceptions::set_aside();
    while pause().is_err() {}
}

/// The driver runs the handler and comes straight back, so no other job gets a turn meanwhile.
fn despite_block(action: impl FnOnce()) {
    let mut blocks = 0;
    while !can_pause() {
        (api().unblock_pause)();
        blocks += 1;
    }
    action();
    (0..blocks).for_each(|_| (api().block_pause)());
}
