//! Calls that run on the event loop's own stack.

use std::ptr::{null_mut, without_provenance_mut};

use fermata_addon::Value;
use fermata_addon::sys::{self, napi_callback_info, napi_env, napi_value};

use super::blocked::take_refusal;
use crate::escape::{self, ESCAPED};
use crate::host::Host;

/// What a call gives that has been refused a lock, as in `ffi/dlopen/native.ts`.
const DEADLOCKED: i32 = ESCAPED - 1;

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Sets `target.call` to [`call`] for this host. Each conversion of Node-API's would cost as
    /// much as the call itself, so that function needs none.
    fn ordinary_bind(host: u32, target: Value) {
        let data = without_provenance_mut(host as usize);
        // SAFETY: this call is being made, and the function's data is only a number.
        let is_set = unsafe { target.set("call", Value::function(target.env, "call", call, data)) };
        if is_set { 0 } else { -1 }
    }
}

/// Makes the call that is in the mailbox, and leaves its result there. Its first argument is the
/// dispatcher, and JavaScript keeps any others alive meanwhile. It gives `undefined` if C has returned.
unsafe extern "C" fn call(env: napi_env, info: napi_callback_info) -> napi_value {
    let (mut count, mut dispatcher, mut data) = (1, null_mut(), null_mut());
    // SAFETY: the runtime is making this call, and there is room for one argument.
    unsafe { sys::napi_get_cb_info(env, info, &mut count, &mut dispatcher, null_mut(), &mut data) };
    let has_returned = Host::find(data.addr() as u32).is_some_and(|host| {
        let (mailbox, Some(callee)) = (host.isolate.mailbox, host.isolate.callee()) else {
            return false;
        };
        // SAFETY: whoever declares a function vouches for its signature and its arguments.
        let call = || unsafe { callee.call(|to| mailbox.read(to), |from| mailbox.write(from)) };
        host.isolate.dispatcher.lend(dispatcher, || escape::with_landing(call))
    });
    if has_returned {
        return null_mut();
    }
    // SAFETY: as above.
    unsafe { Value::integer(env, if take_refusal() { DEADLOCKED } else { ESCAPED }) }.raw
}
