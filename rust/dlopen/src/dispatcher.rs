//! How C reaches a handler on its event loop's own stack.
//!
//! The dispatcher is a function. On Deno it is an object whose element 0 has a setter instead: Deno
//! has no handle scopes, and keeps 16 bytes for each call of a function until C returns.

use std::cell::Cell;
use std::ptr::null_mut;

use fermata_addon::Value;
use fermata_addon::sys::{self, Status, ValueType, napi_env, napi_ref, napi_value};

use crate::mailbox::Mailbox;
use crate::{escape, exceptions};

pub(crate) struct Dispatcher {
    env: napi_env,
    /// Freed with its isolate.
    reference: napi_ref,
    is_function: bool,
    /// Set during an ordinary call: to the object on Deno, and elsewhere to any value.
    lent: Cell<napi_value>,
}

impl Dispatcher {
    /// # Safety
    /// The object must belong to the current Node-API call.
    pub(crate) unsafe fn new(Value { env, raw }: Value) -> Option<Self> {
        let (mut reference, mut kind) = (null_mut(), 0);
        // SAFETY: the caller vouches for the object.
        let is_kept = unsafe {
            sys::napi_typeof(env, raw, &mut kind) == Status::napi_ok
                && sys::napi_create_reference(env, raw, 1, &mut reference) == Status::napi_ok
        };
        let is_function = kind == ValueType::napi_function;
        is_kept.then(|| Self { env, reference, is_function, lent: Cell::new(null_mut()) })
    }

    /// Uses `object`, which on Deno is the dispatcher, for as long as `call` runs.
    #[inline(always)]
    pub(crate) fn lend<T>(&self, object: napi_value, call: impl FnOnce() -> T) -> T {
        let outer = self.lent.replace(object);
        let result = call();
        self.lent.set(outer);
        result
    }

    pub(crate) fn is_lent(&self) -> bool {
        !self.lent.get().is_null()
    }

    /// Runs a callback's handler, which leaves its answer in the mailbox if JavaScript can run.
    ///
    /// # Safety
    /// As for [`dispatch`](Self::dispatch).
    #[inline(always)]
    pub(crate) unsafe fn run_handler(&self, mailbox: &Mailbox, callback: u32, packed: &[u64]) {
        mailbox.ask(callback, packed, false);
        // SAFETY: the caller guarantees the same conditions.
        unsafe { self.dispatch() };
        mailbox.callback.set(0);
    }

    /// Asks TypeScript to drop the paused calls whose memory is gone. The mailbox names no
    /// callback.
    ///
    /// # Safety
    /// As for [`dispatch`](Self::dispatch).
    pub(crate) unsafe fn check_loans(&self) {
        // SAFETY: the caller guarantees the same conditions.
        unsafe { self.dispatch() };
    }

    /// Calls TypeScript's dispatcher, which reads the mailbox. Does nothing if JavaScript cannot
    /// run.
    ///
    /// # Safety
    /// It must be called on the isolate's thread and that thread's own stack, before its end.
    unsafe fn dispatch(&self) {
        let (env, mut object, mut scope) = (self.env, self.lent.get(), null_mut());
        // SAFETY: the caller vouches for the isolate, and the object belongs to a call or a scope
        // that is still open. If the lookup fails, Node-API refuses the null object.
        let enter = || unsafe {
            if !self.is_function && !object.is_null() {
                sys::napi_set_element(env, object, 0, object);
            } else if sys::napi_open_handle_scope(env, &mut scope) == Status::napi_ok {
                sys::napi_get_reference_value(env, self.reference, &mut object);
                if self.is_function {
                    sys::napi_call_function(env, object, object, 0, null_mut(), &mut null_mut());
                } else {
                    sys::napi_set_element(env, object, 0, object);
                }
                sys::napi_close_handle_scope(env, scope);
            }
        };
        exceptions::set_aside(|| escape::without_landing(enter));
    }
}
