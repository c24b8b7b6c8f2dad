//! The native side of `ffi/library.ts`.
//!
//! Each of Fermata's libraries declares its functions once, in [`exports!`], and names those lists
//! in [`library!`]. That makes every one a Node-API function, which all three runtimes can call,
//! and a C symbol, which Deno can call several times faster.
//!
//! A function that Deno calls by its symbol may be in a V8 fast call, and must not let any
//! JavaScript run. Through Node-API it may.

mod export;
mod loop_waker;
mod pin;
mod registry;
mod value;
mod watchdog;

pub use export::{Export, Parameter};
#[doc(hidden)]
pub use export::{arguments, register, write_version};
pub use loop_waker::LoopWaker;
pub use napi_sys as sys;
pub use registry::{Entry, Registry};
pub use value::Value;

/// Declares functions that TypeScript calls, and `EXPORTS`, their list.
///
/// Each takes [`Parameter`]s and returns an `i32`. No panic may leave one. Its symbol is its name
/// after the prefix.
///
/// ```
/// fermata_addon::exports! {
///     prefix "example_";
///     fn add(first: i32, second: i32) { first + second }
/// }
/// fermata_addon::library!(EXPORTS);
/// ```
#[macro_export]
macro_rules! exports {
    (
        prefix $prefix:literal;
        $($(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),* $(,)?) $body:block)*
    ) => {
        $(
            $(#[$meta])*
            #[unsafe(export_name = concat!($prefix, stringify!($name)))]
            pub(crate) unsafe extern "C" fn $name($($arg: $type),*) -> i32 $body
        )*

        pub(crate) const EXPORTS: &[$crate::Export] = &[$($crate::Export {
            name: stringify!($name),
            parameters: &[$(<$type as $crate::Parameter>::NAME),*],
            call: {
                unsafe extern "C" fn call(
                    env: $crate::sys::napi_env,
                    info: $crate::sys::napi_callback_info,
                ) -> $crate::sys::napi_value {
                    // SAFETY: the runtime is making this call, and `ffi/` keeps the contract of
                    // each export.
                    unsafe {
                        let [$($arg),*] = $crate::arguments(env, info);
                        let result = $name($($crate::Parameter::read($arg)),*);
                        $crate::Value::integer(env, result).raw
                    }
                }
                call
            },
        }),*];
    };
}

/// Makes the crate an addon with these lists of [`Export`]s, and gives it `fermata_version`.
#[macro_export]
macro_rules! library {
    ($($exports:expr),* $(,)?) => {
        const _: () = {
            /// Writes the library's version, and returns its length.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn fermata_version(out: *mut u8, capacity: u32) -> i32 {
                // SAFETY: the caller passes a buffer of `capacity` bytes.
                unsafe { $crate::write_version(out, capacity) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn napi_register_module_v1(
                env: $crate::sys::napi_env,
                addon: $crate::sys::napi_value,
            ) -> $crate::sys::napi_value {
                // SAFETY: the runtime calls this with the object that is to hold the exports.
                unsafe { $crate::register($crate::Value { env, raw: addon }, &[$($exports),*]) }
            }
        };
    };
}
