//! Calls from JavaScript. `#[napi]` would convert them too, but its checks cost more than a switch
//! does, and the only caller is `ffi/`.

use std::ptr::{null, null_mut};
use std::sync::Once;

use crate::Value;
use crate::pin::pin;
use crate::sys::{self, napi_callback_info, napi_env, napi_value};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A function of an addon. [`exports!`](crate::exports) makes them.
pub struct Export {
    /// What TypeScript knows it by.
    pub name: &'static str,
    /// Each one's [`Parameter::NAME`].
    pub parameters: &'static [&'static str],
    /// What Node-API calls.
    pub call: unsafe extern "C" fn(napi_env, napi_callback_info) -> napi_value,
}

/// A parameter of an export. A value of another type reads as 0 or null.
pub trait Parameter {
    /// As `ffi/library.ts` names the type.
    const NAME: &str;

    /// # Safety
    /// `value` must be an argument of the call that is being made.
    unsafe fn read(value: Value) -> Self;
}

impl Parameter for i32 {
    const NAME: &str = "i32";

    #[inline(always)]
    unsafe fn read(value: Value) -> Self {
        let mut number = 0;
        // SAFETY: the caller vouches for the value.
        unsafe { sys::napi_get_value_int32(value.env, value.raw, &mut number) };
        number
    }
}

impl Parameter for u32 {
    const NAME: &str = "u32";

    #[inline(always)]
    unsafe fn read(value: Value) -> Self {
        // SAFETY: as above. JavaScript wraps a larger number, which keeps its bits.
        unsafe { i32::read(value) as u32 }
    }
}

impl Parameter for *mut u8 {
    const NAME: &str = "buffer";

    unsafe fn read(Value { env, raw }: Value) -> Self {
        let mut start = null_mut();
        // SAFETY: as above, and Node-API skips each result that has a null pointer.
        unsafe {
            let (kind, len, buffer, offset) = (null_mut(), null_mut(), null_mut(), null_mut());
            sys::napi_get_typedarray_info(env, raw, kind, len, &mut start, buffer, offset);
        }
        start.cast()
    }
}

impl Parameter for *const u8 {
    const NAME: &str = "buffer";

    unsafe fn read(value: Value) -> Self {
        // SAFETY: as above.
        unsafe { <*mut u8 as Parameter>::read(value) }
    }
}

/// An export that takes one can be called only through Node-API.
impl Parameter for Value {
    const NAME: &str = "value";

    #[inline(always)]
    unsafe fn read(value: Value) -> Self {
        value
    }
}

/// The call's first `N` arguments, with `undefined` for any that are missing.
///
/// # Safety
/// `info` must describe the call that `env` is making.
#[inline(always)]
pub unsafe fn arguments<const N: usize>(env: napi_env, info: napi_callback_info) -> [Value; N] {
    let (mut count, mut values) = (N, [null_mut(); N]);
    if N > 0 {
        let (this, data) = (null_mut(), null_mut());
        // SAFETY: the caller vouches for the call, and the array has space for `count` values.
        unsafe { sys::napi_get_cb_info(env, info, &mut count, values.as_mut_ptr(), this, data) };
    }
    values.map(|raw| Value { env, raw })
}

/// Gives `addon` each export, the `version`, and the `signatures` that TypeScript checks its own
/// declarations against. What cannot be set is missing there, which that check reports.
///
/// # Safety
/// `addon` must be an object of the call that is being made.
pub unsafe fn register(addon: Value, lists: &[&[Export]]) -> napi_value {
    static SET_UP: Once = Once::new();
    // SAFETY: nothing calls Node-API before this. Its functions are the running program's own.
    SET_UP.call_once(|| std::mem::forget(unsafe { sys::setup() }));
    if !pin() {
        // SAFETY: the caller vouches for the isolate, and the code may be null.
        unsafe { sys::napi_throw_error(addon.env, null(), c"it cannot be kept loaded".as_ptr()) };
        return null_mut();
    }
    let mut signatures = String::new();
    // SAFETY: the caller vouches for the object, and an export needs no data.
    unsafe {
        for Export { name, parameters, call } in lists.iter().copied().flatten() {
            if addon.set(name, Value::function(addon.env, name, *call, null_mut())) {
                signatures.extend([name, "(", &parameters.join(","), ") "]);
            }
        }
        addon.set("version", Value::string(addon.env, VERSION));
        addon.set("signatures", Value::string(addon.env, signatures.trim_end()));
    }
    addon.raw
}

/// # Safety
/// `out` must be writable for `capacity` bytes.
pub unsafe fn write_version(out: *mut u8, capacity: u32) -> i32 {
    let len = VERSION.len().min(capacity as usize);
    // SAFETY: the caller vouches for the buffer.
    unsafe { out.copy_from_nonoverlapping(VERSION.as_ptr(), len) };
    len as i32
}
