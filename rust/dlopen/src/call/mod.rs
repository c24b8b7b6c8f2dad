//! The kinds of call, and the places where they run.

mod blocked;
pub(crate) mod fiber;
mod job_body;
pub(crate) mod nonblocking;
pub(crate) mod ordinary;
pub(crate) mod suspending;
mod task;
pub(crate) mod thread;
