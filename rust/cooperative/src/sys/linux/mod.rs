//! Redirection on Linux, with glibc or musl.
//!
//! ```text
//! library ─► import slot ─► hook ─┬─► the plain call      outside a cooperative call
//!            (redirect)   (hooks) └─► try without blocking, pause, try again   (scope, wait)
//! ```

mod caller;
mod descriptor;
mod engine;
mod errno;
mod forward;
mod holders;
mod hook;
mod hooks;
mod lock;
mod own_code;
mod park;
mod parker;
mod queue;
mod redirect;
mod relay;
mod scope;
mod setup;
mod signal_frame;
mod stored;
mod transfer;
mod wait;

pub(crate) use redirect::restore_imports;
pub(crate) use scope::{abort, begin, end, forget, tickets};
pub(crate) use setup::{hook_of, redirect};

pub(crate) const CAN_REDIRECT: bool = true;
