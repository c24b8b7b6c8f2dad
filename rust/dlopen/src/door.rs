//! How C reaches a handler on its event loop's own stack.
//!
//! The door is an object whose element 0 has a setter. A function would do, but Deno has no handle
//! scopes, and keeps 16 bytes for each call of one until the C function that fired it returns.

use std::cell::Cell;
use std::ptr::null_mut;

use fermata_addon::Value;
use fermata_addon::sys::{self, Status, napi_env, napi_ref, napi_value};

use crate::{escape, exceptions};

pub(crate) struct Door {
    env: napi_env,
    /// It goes with its isolate.
    reference: napi_ref,
    /// The object, while an ordinary call lends it.
    lent: Cell<napi_value>,
}

impl Door {
    /// # Safety
    /// The object must be of the call that is being made.
    pub(crate) unsafe fn new(Value { env, raw }: Value) -> Option<Self> {
        let mut reference = null_mut();
        // SAFETY: the caller vouches for the object.
        let status = unsafe { sys::napi_create_reference(env, raw, 1, &mut reference) };
        (status == Status::napi_ok).then(|| Self { env, reference, lent: Cell::new(null_mut()) })
    }

    /// Uses `object`, which is the door, for as long as `call` runs.
    #[inline(always)]
    pub(crate) fn lend<T>(&self, object: Value, call: impl FnOnce() -> T) -> T {
        let outer = self.lent.replace(object.raw);
        let result = call();
        self.lent.set(outer);
        result
    }

    /// Runs the handler that the mailbox names. If JavaScript cannot run, there is no answer.
    ///
    /// # Safety
    /// It must be called on the isolate's thread and that thread's own stack, before its end.
    pub(crate) unsafe fn knock(&self) {
        let (env, mut object, mut scope) = (self.env, self.lent.get(), null_mut());
        // SAFETY: the caller vouches for the isolate, and the object is of a call or a scope that
        // is still open. Node-API refuses one that could not be had.
        let set_element = || unsafe {
            if !object.is_null() {
                sys::napi_set_element(env, object, 0, object);
            } else if sys::napi_open_handle_scope(env, &mut scope) == Status::napi_ok {
                sys::napi_get_reference_value(env, self.reference, &mut object);
                sys::napi_set_element(env, object, 0, object);
                sys::napi_close_handle_scope(env, scope);
            }
        };
        exceptions::set_aside(|| escape::without_landing(set_element));
    }
}
