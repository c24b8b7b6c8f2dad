//! The Node-API back end: the exports of `fermata-abi` as functions for `ffi/node.ts`.
//!
//! Node-API's own symbols are looked up when the addon registers, so the library also loads as a
//! plain one, and the npm package gives it to Deno in place of `libfermata`.

mod call;
mod exports;
pub mod listener;
mod resume;

use napi::bindgen_prelude::{JsObjectValue, Object};
use napi::{Env, Result};
use napi_derive::napi;

/// Adds each export to the addon, under its name in `ffi/symbols.ts`.
#[napi(module_exports)]
pub fn register(mut addon: Object, env: Env) -> Result<()> {
    for &(symbol, callback) in exports::EXPORTS.iter().chain(&[("bindResume", resume::bind as _)]) {
        let name = symbol.trim_start_matches("fermata_");
        addon.set_named_property(name, env.create_function::<(), i32>(name, callback)?)?;
    }
    // The parent joins a worker's thread, so its event loop would stand still while the thread's
    // own exit waited for offloaded work. This hook is the oldest, and so runs last.
    // SAFETY: no export is running when the runtime cleans up, and no JavaScript runs afterwards.
    env.add_env_cleanup_hook((), |()| unsafe { fermata_core::thread::wind_up() })?;
    Ok(())
}
