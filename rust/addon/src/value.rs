//! JavaScript values.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;

use crate::sys::{self, Status, napi_callback_info, napi_env, napi_value};

/// A value of the call that is being made, and its isolate. One that could not be made is null,
/// which Node-API refuses in turn.
///
/// # Safety
/// Each method must be called during that call, on the thread's own stack.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Value {
    /// The isolate, which lasts until its [end](Self::at_isolate_end).
    pub env: napi_env,
    /// The value, which lasts until the call returns.
    pub raw: napi_value,
}

#[allow(clippy::missing_safety_doc, reason = "the type has it")]
impl Value {
    /// A number.
    #[inline(always)]
    pub unsafe fn integer(env: napi_env, number: i32) -> Self {
        let mut raw = null_mut();
        // SAFETY: by the type's contract a call is being made.
        unsafe { sys::napi_create_int32(env, number, &mut raw) };
        Self { env, raw }
    }

    /// A string.
    pub unsafe fn string(env: napi_env, text: &str) -> Self {
        let mut raw = null_mut();
        // SAFETY: as above, and the pointer and length are a string's.
        unsafe {
            sys::napi_create_string_utf8(env, text.as_ptr().cast(), text.len() as _, &mut raw)
        };
        Self { env, raw }
    }

    /// A function. `call` must be sound to call with `data` for as long as JavaScript keeps it.
    pub unsafe fn function(
        env: napi_env,
        name: &str,
        call: unsafe extern "C" fn(napi_env, napi_callback_info) -> napi_value,
        data: *mut c_void,
    ) -> Self {
        let (mut raw, start, len) = (null_mut(), name.as_ptr().cast(), name.len() as _);
        // SAFETY: as above.
        unsafe { sys::napi_create_function(env, start, len, Some(call), data, &mut raw) };
        Self { env, raw }
    }

    /// Sets a property of this object. False if that failed.
    pub unsafe fn set(self, name: &str, value: Self) -> bool {
        // SAFETY: as above.
        let status = unsafe {
            sys::napi_set_property(self.env, self.raw, Self::string(self.env, name).raw, value.raw)
        };
        status == Status::napi_ok
    }

    /// Runs `hook` on this thread when the value's isolate ends, newest first: at a Worker's end, a
    /// test file's, a `--watch` restart, and on some ways out of the process. JavaScript cannot run
    /// by then. False if the runtime refused.
    #[must_use]
    pub unsafe fn at_isolate_end(self, hook: impl FnOnce() + 'static) -> bool {
        type Hook = Box<dyn FnOnce()>;

        unsafe extern "C" fn run(hook: *mut c_void) {
            // SAFETY: it is the box below, and a hook runs once.
            let hook = unsafe { Box::from_raw(hook.cast::<Hook>()) };
            let _ = catch_unwind(AssertUnwindSafe(hook));
        }

        // Boxed twice, since Node-API tells hooks apart by their addresses.
        let hook = Box::into_raw(Box::new(Box::new(hook) as Hook));
        // SAFETY: as above. The box goes to the runtime, or else is dropped here.
        unsafe {
            let status = sys::napi_add_env_cleanup_hook(self.env, Some(run), hook.cast());
            if status != Status::napi_ok {
                drop(Box::from_raw(hook));
            }
            status == Status::napi_ok
        }
    }
}
