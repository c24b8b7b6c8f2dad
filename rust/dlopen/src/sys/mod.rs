//! Every call of the operating system. Each system provides:
//!
//! | Name               | Contract                                                                  |
//! | ------------------ | ------------------------------------------------------------------------- |
//! | `Errors`           | A copy of all that C reports this thread's failures in, such as `errno`   |
//! | `JOBS_KEEP_ERRORS` | Whether a pause leaves all of that as it was                              |
//! | `thread_id()`      | The address of a structure of over 64 bytes that is this thread's alone   |
//! | `tick()`           | A clock that is cheap to read, and moves every few milliseconds           |
//! | `Library`          | A reference to a loaded library                                           |
//! | `is_in_object(at)` | Whether an address belongs to the program or to one of its libraries      |
//! | `CXX_RUNTIMES`     | The shared libraries that may define the Itanium ABI's exception handling |

#[cfg(unix)]
mod keys;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub(crate) use system::{
    CXX_RUNTIMES, Errors, JOBS_KEEP_ERRORS, Library, is_in_object, thread_id, tick,
};

/// The system loader's own message, if it has one.
fn reason(error: libloading::Error) -> String {
    std::error::Error::source(&error).unwrap_or(&error).to_string()
}
