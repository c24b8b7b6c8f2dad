//! Points a library at the hooks, and with it all the code that it reaches.
//!
//! | File      | Job                                                              |
//! | --------- | ---------------------------------------------------------------- |
//! | `follow`  | Walks from a library to what it needs, loads and points to       |
//! | `deep`    | Has it use its own dependencies before the program's copies      |
//! | `imports` | Redirects the GOT entries that the loader fills                        |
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
