//! Redirection on Linux, with glibc or musl.
//!
//! ```text
//! library ─► GOT entry   ─► hook ─┬─► the plain call      outside a cooperative call
//!            (redirect)   (hooks) └─► try without blocking, pause, try again   (runner, waiter)
//! ```

mod breakage;
mod buffers;
mod caller;
mod deadlock;
mod descriptor;
mod devices;
mod engine;
mod engine_pause;
mod errno;
mod forward;
mod give_up;
mod history;
mod holders;
mod hook;
mod hooks;
mod identity;
mod interrupter;
mod lock;
mod openssl;
mod own_code;
mod park;
mod parker;
mod polling;
mod prompter;
mod queue;
mod redirect;
mod refusals;
mod runner;
mod scope;
mod select;
mod setup;
mod signal_frame;
mod stored;
mod transfer;
mod wait;
mod waiter;

pub(crate) use interrupter::Interrupter;
pub(crate) use redirect::{loads, restore_imports};
pub(crate) use scope::{abort, begin, call_ids, end, forget};
pub(crate) use setup::{hook_of, rebind, redirect};

pub(crate) const CAN_REDIRECT: bool = true;
