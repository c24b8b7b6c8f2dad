//! The function table that job libraries get: `fermata_api` in `fermata.h`.
//!
//! Released entries never move or change. New ones go at the end, with a higher version. The tests
//! fail unless the header and `fermata-extension` give each the same place and type.

#[cfg(test)]
mod drift;

use std::sync::LazyLock;

use fermata_core::c_api;

/// Each entry is a function of `c_api`, with a `_` for each parameter.
macro_rules! table {
    (version $version:literal: $($name:ident($($parameter:tt)*))*) => {
        #[repr(C)]
        pub(crate) struct Table {
            pub(crate) version: u32,
            pause_jump: *const (),
            $($name: *const (),)*
        }

        pub(crate) static TABLE: LazyLock<Table> = LazyLock::new(|| Table {
            version: $version,
            pause_jump: c_api::pause_jump(),
            $($name: c_api::$name as _,)*
        });

        /// Each entry as this table has it, and as `fermata-extension` does.
        #[cfg(test)]
        fn entries() -> Vec<[drift::Entry; 2]> {
            use fermata_extension::sys::Api;
            use std::mem::offset_of;
            vec![$([
                drift::Entry::new(stringify!($name), offset_of!(Table, $name), |_: &Table| {
                    c_api::$name as unsafe extern "C" fn($($parameter)*) -> _
                }),
                drift::Entry::new(stringify!($name), offset_of!(Api, $name), |api: &Api| api.$name),
            ]),*]
        }
    };
}

table! {
    version 2:
    init_thread(_, _) cleanup_thread() start_job(_, _, _, _, _, _) pause_job()
    get_current_job() get_wait_ctx(_) block_pause() unblock_pause() is_capable()
    set_mem_functions(_, _) get_mem_functions(_, _)
    wait_ctx_new() wait_ctx_free(_) wait_ctx_set_wait_fd(_, _, _, _, _) wait_ctx_get_fd(_, _, _, _)
    wait_ctx_get_all_fds(_, _, _) wait_ctx_get_changed_fds(_, _, _, _, _) wait_ctx_clear_fd(_, _)
    wait_ctx_set_callback(_, _, _) wait_ctx_get_callback(_, _, _)
    wait_ctx_set_status(_, _) wait_ctx_get_status(_)
    can_pause() get_args_size() set_output(_, _) set_error(_) offload(_, _)
    waker_new() waker_wake(_) waker_free(_) pin_stack()
    // Since version 2.
    set_job_name(_) exit_job(_) poll(_, _, _)
}

// SAFETY: it is immutable, and its pointers are to functions.
unsafe impl Sync for Table {}
// SAFETY: as above.
unsafe impl Send for Table {}
