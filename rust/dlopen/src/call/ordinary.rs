//! Calls that run on the event loop's own stack.

use std::ptr::{null_mut, with_exposed_provenance, without_provenance_mut};

use fermata_addon::Value;
use fermata_addon::sys::{self, napi_callback_info, napi_env, napi_value};

use super::blocked::take_refusal;
use crate::escape::{self, ESCAPED};
use crate::host::Host;
use crate::isolate::Isolate;
use crate::pointer::{string, to_javascript};
use crate::types::callee::Callee;

// As in `ffi/dlopen/native.ts`.
/// The result of a call that was ended because waiting for a lock would deadlock.
const DEADLOCKED: i32 = ESCAPED - 1;
/// The result of a call that did not start because one of its strings could not be copied.
const NOT_COPIED: i32 = ESCAPED - 2;
const MOST_STRINGS: usize = 3;

/// The strings follow the dispatcher and the memory that is kept alive.
const FIRST_STRING: usize = 2;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Sets `target.call` and `target.callWithStrings` to [`call`] for this host. They convert no
    /// arguments, since each Node-API conversion costs as much as the call itself.
    fn ordinary_bind(host: u32, target: Value) {
        let data = without_provenance_mut(host as usize);
        // SAFETY: this call is being made, and the function's data is only a number.
        let set = |name, call| unsafe {
            target.set(name, Value::function(target.env, name, call, data))
        };
        let is_set = set("call", call::<1>)
            && set("callWithStrings", call::<{ FIRST_STRING + MOST_STRINGS }>);
        if is_set { 0 } else { -1 }
    }
}

/// Makes the call that is in the mailbox, and leaves its result there. Its first argument is the
/// dispatcher, and JavaScript keeps the second alive meanwhile. If C has returned it gives
/// `undefined`, or the result if that is a string, which saves a second call to read it.
unsafe extern "C" fn call<const COUNT: usize>(
    env: napi_env,
    info: napi_callback_info,
) -> napi_value {
    let (mut count, mut values, mut data) = (COUNT, [null_mut(); COUNT], null_mut());
    // SAFETY: the runtime is making this call, and `values` has space for `count` arguments.
    // Whoever declares a function vouches for its signature, its arguments and its result.
    unsafe {
        sys::napi_get_cb_info(env, info, &mut count, values.as_mut_ptr(), null_mut(), &mut data);
        let isolate = Host::find(data.addr() as u32).map(|host| &*host.isolate);
        let Some((isolate, callee)) = isolate.and_then(|it| Some((it, it.callee()?))) else {
            return Value::integer(env, ESCAPED).raw;
        };
        if COUNT > FIRST_STRING && !copy_strings(isolate, callee, env, &values[FIRST_STRING..]) {
            return Value::integer(env, NOT_COPIED).raw;
        }
        let mailbox = isolate.mailbox;
        let call = move || callee.call(|to| mailbox.read(to), |from| mailbox.write(from));
        if !isolate.dispatcher.lend(values[0], || escape::with_landing(call)) {
            return Value::integer(env, if take_refusal() { DEADLOCKED } else { ESCAPED }).raw;
        }
        if !callee.signature.returns_string {
            return null_mut();
        }
        let text = string(with_exposed_provenance(mailbox.value(0).get() as usize));
        text.map_or(null_mut(), |text| to_javascript(env, text))
    }
}

/// Puts a copy of each string into the mailbox. False if one cannot be copied.
///
/// # Safety
/// The values must belong to the current Node-API call.
#[inline(always)]
unsafe fn copy_strings(
    isolate: &Isolate,
    callee: Callee,
    env: napi_env,
    values: &[napi_value],
) -> bool {
    if !isolate.dispatcher.is_lent() {
        isolate.strings.rewind();
    }
    callee.signature.strings.iter().zip(values).all(|(&word, &value)| {
        // SAFETY: the caller vouches for the value.
        let copy = unsafe { isolate.strings.copy(env, value) };
        copy.map(|address| isolate.mailbox.value(word).set(address)).is_some()
    })
}
