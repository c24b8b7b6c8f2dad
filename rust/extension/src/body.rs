//! The entry point from the C ABI to a Rust body.

use std::any::Any;
use std::ffi::{CString, c_int, c_void};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::sys::api;

/// Exports functions as job bodies under their own names. Use it once in each library.
///
/// Each is a `fn(&[u8]) -> Result<i32, impl Display>`. An error or a panic fails that job alone.
///
/// As with `#[no_mangle]`, a name must not be that of a C library function, such as `read`: some
/// linkers would send the library's own calls of that function to the body.
#[macro_export]
macro_rules! jobs {
    ($($body:ident),* $(,)?) => {
        const _: () = {
            #[unsafe(no_mangle)]
            extern "C" fn fermata_extension(version: &mut u32) -> &'static $crate::sys::Slot {
                *version = $crate::sys::API_VERSION;
                &$crate::sys::TABLE
            }
        };
        $(const _: () = {
            #[unsafe(export_name = stringify!($body))]
            unsafe extern "C" fn exported(args: *mut ::std::ffi::c_void) -> ::std::ffi::c_int {
                // The caller's code stays outside the unsafe block.
                let body = $body;
                // SAFETY: Fermata calls a body with the running job's arguments.
                unsafe { $crate::run_body(body, args) }
            }
        };)*
    };
}

/// # Safety
/// `args` must be the running job's arguments.
pub unsafe fn run_body<E: Display>(body: fn(&[u8]) -> Result<i32, E>, args: *mut c_void) -> c_int {
    let args = match (api().get_args_size)() {
        0 => &[],
        // SAFETY: the job's arguments have this size, and stay unchanged until it ends.
        size => unsafe { std::slice::from_raw_parts(args.cast(), size) },
    };
    let outcome = catch_unwind(AssertUnwindSafe(|| body(args).map_err(|error| error.to_string())));
    outcome.unwrap_or_else(|panic| Err(describe(&*panic))).unwrap_or_else(|message| {
        let message = CString::new(message.replace('\0', "\u{fffd}")).unwrap_or_default();
        // SAFETY: the message is a C string, which is copied.
        unsafe { (api().set_error)(message.as_ptr()) };
        -1
    })
}

fn describe(panic: &(dyn Any + Send)) -> String {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let message = formatted.or(panic.downcast_ref::<&str>().copied());
    format!("panicked: {}", message.unwrap_or("(no message)"))
}
