//! Points a library's imports at the hooks, along with all the code that it reaches.
//!
//! This works with lazy binding, full RELRO, `-fno-plt` and `_FORTIFY_SOURCE`. It covers:
//!
//! - The library and its dependencies, at `dlopen`.
//! - Their plugins, on loading. `$ORIGIN`, `RUNPATH` and `RTLD_DEEPBIND` still apply.
//! - The results of `dlsym` and `dlvsym`. `RTLD_DEFAULT` and `RTLD_NEXT` search as usual.
//! - A function or plugin whose address is saved in a static variable, if `/proc` is mounted.
//! - An `LD_PRELOAD` shim of a hooked function. The shim is still called, and its waits pause. A
//!   lookup's shim runs on another thread.
//!
//! These are not redirected:
//!
//! - The runtime's executable, and libc.
//! - A function pointer that the library has changed.
//! - An old symbol version, such as `pthread_cond_wait@GLIBC_2.2.5`.
//! - An address saved only on the heap before `dlopen` returned.
//! - A shim that also provides `malloc`, such as a sanitizer.
//!
//! Lazy binding on another thread can undo a redirection until the next call starts.
//!
//! | File      | Job                                                              |
//! | --------- | ---------------------------------------------------------------- |
//! | `follow`  | Walks from a library to what it needs, loads and points to       |
//! | `deep`    | Makes it use its own dependencies before the program's copies    |
//! | `imports` | Redirects the GOT entries that the loader fills                  |
//! | `lazy`    | Restores those that a lazy binding on another thread has undone  |
//! | `saved`   | Redirects the pointers that a library has saved in its variables |
//! | `table`   | Says which function each hook replaces                           |
//! | `chain`   | Shares the hooks with other copies of this package               |
//! | `object`  | Holds a library loaded, and looks up symbols                     |
//! | `caller`  | Calls the loader on a library's behalf                           |
//! | `image`   | Reads a loaded library's ELF structures                          |

mod caller;
mod chain;
mod deep;
mod follow;
mod image;
mod imports;
mod lazy;
mod object;
mod saved;
mod table;

pub(super) use caller::call_as;
pub(super) use chain::SEALING;
pub(super) use deep::{rebind_library, rebind_plugin};
pub(super) use follow::{follow_handle, follow_library, follow_symbol};
pub(crate) use image::loads;
pub(crate) use lazy::restore_imports;
pub(super) use table::Table;
