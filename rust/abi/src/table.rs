//! The function table that job libraries get: `fermata_api` in `fermata.h`.
//!
//! Released entries never move or change. New ones go at the end, with a higher version.

use std::sync::LazyLock;

use fermata_core::c_api;

macro_rules! table {
    (version $version:literal: $($name:ident)*) => {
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

        #[cfg(test)]
        const NAMES: &[&str] = &[$(stringify!($name)),*];
    };
}

table! {
    version 1:
    init_thread cleanup_thread start_job pause_job get_current_job get_wait_ctx
    block_pause unblock_pause is_capable set_mem_functions get_mem_functions
    wait_ctx_new wait_ctx_free wait_ctx_set_wait_fd wait_ctx_get_fd wait_ctx_get_all_fds
    wait_ctx_get_changed_fds wait_ctx_clear_fd wait_ctx_set_callback wait_ctx_get_callback
    wait_ctx_set_status wait_ctx_get_status
    can_pause get_args_size set_output set_error offload waker_new waker_wake waker_free
    pin_stack
}

// SAFETY: it is immutable, and its pointers are to functions.
unsafe impl Sync for Table {}
// SAFETY: as above.
unsafe impl Send for Table {}

#[cfg(test)]
mod tests {
    use super::*;

    /// The name on each line of a struct that stands between `before` and `after`.
    fn entries<'a>(source: &'a str, opening: &str, before: &str, after: &str) -> Vec<&'a str> {
        let body = source.split_once(opening).unwrap().1.split_once("\n}").unwrap().0;
        let names = body.lines().filter_map(|line| line.split_once(before)?.1.split_once(after));
        names.map(|(name, _)| name).collect()
    }

    #[test]
    fn the_header_describes_this_table() {
        let header = include_str!("../../../ffi/fermata.h");
        assert_eq!(entries(header, "struct fermata_api {", "(*", ")"), NAMES);
        assert!(header.contains(&format!("#define FERMATA_API_VERSION {}\n", TABLE.version)));
    }

    #[test]
    fn the_extension_crate_describes_this_table() {
        let source = include_str!("../../extension/src/sys.rs");
        assert_eq!(entries(source, "pub struct Api {", "pub ", ":")[2..], *NAMES);
        assert!(source.contains(&format!("API_VERSION: u32 = {};", TABLE.version)));
    }
}
