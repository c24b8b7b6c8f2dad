//! Redirection on Linux, with glibc or musl.
//!
//! ```text
//! library ─► import slot ─► hook ─┬─► the plain call      outside a cooperative call
//!            (redirect)   (hooks) └─► try without blocking, pause, try again   (scope, wait)
//! ```

mod descriptor;
mod errno;
mod hook;
mod hooks;
mod object;
mod park;
mod queue;
mod redirect;
mod scope;
mod transfer;
mod wait;

pub(crate) use redirect::{hook_of, redirect};
pub(crate) use scope::{abort, begin, end, tickets};

pub(crate) const CAN_REDIRECT: bool = true;
