//! The hot path. Each Node-API conversion costs about as much as the switch, so `job_resume` takes
//! its arguments from shared memory and leaves its result there.

use std::ptr::null_mut;

use fermata_abi::jobs::fermata_job_resume;
use napi::sys::{self, napi_callback_info, napi_env, napi_value};

use crate::call::{self, Parameter};

/// An `Int32Array` of `ffi/node.ts`, which keeps it for as long as it keeps the function.
#[repr(C)]
struct Slots {
    host: u32,
    job: u32,
    code: i32,
}

/// `bindResume(slots)`: returns a function of no arguments that resumes the job in `slots`.
pub(crate) unsafe extern "C" fn bind(env: napi_env, info: napi_callback_info) -> napi_value {
    let mut function = null_mut();
    // SAFETY: the runtime is making this call, and the name is a C string of that length.
    unsafe {
        let [slots] = call::arguments(env, info);
        let slots: *mut u8 = Parameter::read(env, slots);
        let name = c"resume".as_ptr();
        sys::napi_create_function(env, name, 6, Some(resume), slots.cast(), &mut function);
    }
    function
}

unsafe extern "C" fn resume(env: napi_env, info: napi_callback_info) -> napi_value {
    let mut data = null_mut();
    // SAFETY: the runtime is making this call, and the function's data is its `Slots`.
    unsafe {
        sys::napi_get_cb_info(env, info, null_mut(), null_mut(), null_mut(), &mut data);
        let slots = data.cast::<Slots>();
        (*slots).code = fermata_job_resume((*slots).host, (*slots).job);
    }
    null_mut()
}
