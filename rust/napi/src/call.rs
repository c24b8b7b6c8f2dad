//! Converting arguments and results. `#[napi]` would do it too, but its checks cost more than a
//! switch does, and the only caller is `ffi/node.ts`.

use std::ptr::null_mut;

use napi::sys::{self, napi_callback_info, napi_env, napi_value};

/// A parameter of an export. A value of another type reads as 0 or null.
pub(crate) trait Parameter {
    /// # Safety
    /// `value` must be an argument of the call that `env` is making.
    unsafe fn read(env: napi_env, value: napi_value) -> Self;
}

impl Parameter for i32 {
    #[inline(always)]
    unsafe fn read(env: napi_env, value: napi_value) -> Self {
        let mut number = 0;
        // SAFETY: the caller vouches for the value.
        unsafe { sys::napi_get_value_int32(env, value, &mut number) };
        number
    }
}

impl Parameter for u32 {
    #[inline(always)]
    unsafe fn read(env: napi_env, value: napi_value) -> Self {
        // SAFETY: as above. JavaScript wraps a larger number, which keeps its bits.
        unsafe { i32::read(env, value) as u32 }
    }
}

impl Parameter for *mut u8 {
    unsafe fn read(env: napi_env, value: napi_value) -> Self {
        let mut start = null_mut();
        // SAFETY: as above, and Node-API skips each result that has a null pointer.
        unsafe {
            let (kind, len, buffer, offset) = (null_mut(), null_mut(), null_mut(), null_mut());
            sys::napi_get_typedarray_info(env, value, kind, len, &mut start, buffer, offset);
        }
        start.cast()
    }
}

impl Parameter for *const u8 {
    unsafe fn read(env: napi_env, value: napi_value) -> Self {
        // SAFETY: as above.
        unsafe { <*mut u8 as Parameter>::read(env, value) }
    }
}

/// The call's first `N` arguments, with `undefined` for any that are missing.
///
/// # Safety
/// `info` must describe the call that `env` is making.
#[inline(always)]
pub(crate) unsafe fn arguments<const N: usize>(
    env: napi_env,
    info: napi_callback_info,
) -> [napi_value; N] {
    let (mut count, mut values) = (N, [null_mut(); N]);
    // SAFETY: the caller vouches for the call, and there is room for `count` values.
    unsafe {
        sys::napi_get_cb_info(env, info, &mut count, values.as_mut_ptr(), null_mut(), null_mut())
    };
    values
}

/// # Safety
/// `env` must be making a call.
#[inline(always)]
pub(crate) unsafe fn result(env: napi_env, number: i32) -> napi_value {
    let mut value = null_mut();
    // SAFETY: the caller vouches for the environment.
    unsafe { sys::napi_create_int32(env, number, &mut value) };
    value
}
