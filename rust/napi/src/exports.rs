//! The exports that `ffi/symbols.ts` lists, but for two that have modules of their own.
//! Their types are inferred from `fermata-abi`.

use napi::Callback;
use napi::sys::{napi_callback_info, napi_env, napi_value};

use crate::call::{self, Parameter};

macro_rules! exports {
    ($($module:ident::$name:ident($($arg:ident),*);)*) => {
        pub(crate) const EXPORTS: &[(&str, Callback)] = &[$((stringify!($name), {
            unsafe extern "C" fn callback(env: napi_env, info: napi_callback_info) -> napi_value {
                // SAFETY: the runtime is making this call, and `ffi/` keeps the exports' contract.
                unsafe {
                    let [$($arg),*] = call::arguments(env, info);
                    call::result(env, fermata_abi::$module::$name($(Parameter::read(env, $arg)),*))
                }
            }
            callback
        })),*];
    };
}

exports! {
    events::fermata_events_interrupt(host);
    events::fermata_events_take(host);
    host::fermata_version(out, capacity);
    host::fermata_host_open(mailbox, len);
    host::fermata_reply_take(host, out, len);
    jobs::fermata_job_stage_args(host, args, len);
    jobs::fermata_job_start(host, body, context, args_len, stack_size, flags);
    jobs::fermata_job_cancel(host, handle);
    jobs::fermata_job_abandon(host, handle);
    jobs::fermata_job_adopt_context(host, handle);
    libraries::fermata_library_open(host, path, len);
    libraries::fermata_library_function(host, library, name, len, borrows_heap);
    pool::fermata_pool_init(host, max_size, init_size, stack_size);
    pool::fermata_pool_reserve(host);
    pool::fermata_pool_release(host);
    pool::fermata_pool_stats(host);
    pool::fermata_engine_configure(host, threads, queue_size);
    stacks::fermata_allocator_set(host, alloc, free);
    stacks::fermata_allocator_get(host);
    stacks::fermata_stack_give(host, block, len, size_class, number);
    stacks::fermata_stack_next(host, stack_size);
    stacks::fermata_stack_drop_idle(host);
    stacks::fermata_stack_take_freed(host);
    wait::fermata_context_open(host);
    wait::fermata_context_close(host, id);
    wait::fermata_context_set_fd(host, id, fd, number);
    wait::fermata_context_get_fd(host, id);
    wait::fermata_context_clear_fd(host, id);
    wait::fermata_context_all_fds(host, id);
    wait::fermata_context_changed_fds(host, id);
    wait::fermata_context_set_callback(host, id, is_set);
    wait::fermata_context_callback_kind(host, id);
    wait::fermata_context_call_native(host, id);
    wait::fermata_context_set_status(host, id, status);
    wait::fermata_context_status(host, id);
    wait::fermata_context_notify(host, id);
    wait::fermata_context_resumed(host, id);
    wait::fermata_context_outlook(host, id, paused, awaited);
    wait::fermata_context_stop_watching(host, id);
    wake_fds::fermata_wake_fd_open(host);
    wake_fds::fermata_wake_fd_signal(host, fd);
    wake_fds::fermata_wake_fd_clear(host, fd);
    wake_fds::fermata_wake_fd_close(host, fd);
}
