//! The hot path, which cannot panic or fail, and so skips the guard until the job has ended.

use std::mem::ManuallyDrop;
use std::ptr::null_mut;

use fermata_addon::Value;
use fermata_addon::sys::{self, napi_callback_info, napi_env, napi_value};
use fermata_core::{Job, Step};

use crate::jobs::code;
use crate::{host, last_resumed};

/// An `Int32Array` of `ffi/host.ts`, which keeps it for as long as it keeps the function.
#[repr(C)]
struct Shared {
    host: u32,
    slot: u32,
    code: i32,
}

fermata_addon::exports! {
    prefix "fermata_";

    /// Returns a code, as `job_start` does. For a job that has already ended, it repeats the
    /// result.
    fn job_resume(host: u32, slot: u32) {
        resume(host, slot)
    }

    /// Sets `target.resume` to a `job_resume` whose arguments and result are in `shared`, since
    /// each conversion of Node-API's costs about as much as the switch.
    fn job_bind_resume(shared: *mut u8, target: Value) {
        // SAFETY: this call is being made, and the function's data outlives it.
        let is_set = unsafe {
            target.set("resume", Value::function(target.env, "resume", bound, shared.cast()))
        };
        if is_set { 0 } else { -1 }
    }
}

unsafe extern "C" fn bound(env: napi_env, info: napi_callback_info) -> napi_value {
    let mut data = null_mut();
    // SAFETY: the runtime is making this call, and the function's data is its `Shared`.
    unsafe {
        sys::napi_get_cb_info(env, info, null_mut(), null_mut(), null_mut(), &mut data);
        let shared = data.cast::<Shared>();
        (*shared).code = resume((*shared).host, (*shared).slot);
    }
    null_mut()
}

#[inline(always)]
fn resume(host: u32, slot: u32) -> i32 {
    // Not `or_else`, which the compiler leaves out of line.
    let job = match last_resumed::get(host, slot) {
        None => look_up(host, slot),
        last => last,
    };
    match job {
        Some(job) if job.resume() == Step::Paused => code::PAUSED,
        _ => ended(host, slot),
    }
}

#[inline(always)]
fn look_up(host: u32, slot: u32) -> Option<ManuallyDrop<Job>> {
    // SAFETY: only `host::call` closes or changes a slot, and it forgets the job. JavaScript
    // makes such calls, and never runs on a fiber.
    unsafe {
        let (job, may_repeat) = host::find(host)?.driver.lend(slot)?;
        if may_repeat {
            last_resumed::remember(host, slot, &job);
        }
        Some(job)
    }
}

#[cold]
#[inline(never)]
extern "C" fn ended(host: u32, slot: u32) -> i32 {
    host::call(host, |host| host.progressed(host.driver.ended(slot)))
}
