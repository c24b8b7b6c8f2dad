//! The native half of Fermata: jobs that pause on their own stacks, and what wakes them.
//!
//! A thread takes a [`Job`] from its [`Pool`] and resumes it until it finishes. The body pauses
//! through [`current`], after telling its [`WaitContext`] how it will be woken. A *host* (a
//! JavaScript runtime) hears of wake-ups through its [`Inbox`].

pub mod c_api;
mod crash;
pub mod current;
pub mod engine;
mod error;
mod fiber;
mod inbox;
mod job;
#[cfg(test)]
mod models;
mod pool;
pub mod stack;
mod switch;
mod sync;
pub mod sys;
pub mod thread;
pub mod wait;

pub use crash::JobName;
pub use error::Error;
pub use fiber::{Body, Fiber, MAX_REFUSED_PAUSES, Step};
pub use inbox::{Event, EventKind, Inbox};
pub use job::{Job, Launch, Wait};
pub use pool::{Pool, PoolLimits, PoolStats};
pub use wait::WaitContext;
