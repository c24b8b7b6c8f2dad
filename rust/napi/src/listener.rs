//! Waiting for a host's events on a thread of its own. In libuv's pool the wait would keep one of
//! four threads from file and DNS work, and hold up the exit of a process or a worker.

use std::sync::mpsc::{self, Sender};
use std::thread;

use fermata_abi::events::fermata_events_listen;
use fermata_core::Inbox;
use napi::bindgen_prelude::Function;
use napi::threadsafe_function::ThreadsafeFunctionCallMode::NonBlocking;
use napi::{Env, Result};
use napi_derive::napi;

/// Starts the thread, and returns a function that makes it listen once and then call `on_events`.
/// Nothing here keeps the event loop alive.
#[napi(catch_unwind)]
pub fn open_listener<'env>(
    env: &'env Env,
    host: u32,
    on_events: Function<(), ()>,
) -> Result<Function<'env, (), ()>> {
    let on_events = on_events.build_threadsafe_function::<()>().weak::<true>().build()?;
    let (orders, next) = mpsc::channel();
    let listener = thread::Builder::new().name("fermata-events".into()).spawn(move || {
        while let Ok(Order::Listen) = next.recv() {
            fermata_events_listen(host);
            on_events.call((), NonBlocking);
        }
    })?;
    // Hooks run newest first, so the thread is gone before the runtime frees `on_events`.
    env.add_env_cleanup_hook(orders.clone(), move |orders: Sender<Order>| {
        let _ = orders.send(Order::Stop);
        Inbox::find(host).inspect(|inbox| inbox.interrupt());
        let _ = listener.join();
    })?;
    env.create_function_from_closure("listen", move |_| {
        let _ = orders.send(Order::Listen);
        Ok(())
    })
}

enum Order {
    Listen,
    Stop,
}
