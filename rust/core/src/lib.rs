//! The native half of Fermata: jobs that pause on their own stacks, and what wakes them.
//!
//! A thread takes a [`Job`] from its [`Pool`] and resumes it until it finishes. The body pauses
//! through [`current`], after telling its [`WaitContext`] how it will be woken. A *host* (the
//! package in one isolate) keeps its jobs in a [`Driver`], which does the waiting.

mod activity;
pub mod c_api;
pub mod call_threads;
mod crash;
pub mod current;
pub mod driver;
pub mod engine;
mod error;
mod exit;
mod fiber;
mod header;
pub mod heartbeat;
mod hint;
mod inbox;
mod internal;
mod job;
mod job_name;
mod link;
#[cfg(test)]
mod models;
mod poll;
mod pool;
mod snapshot;
mod spin;
pub mod stack;
mod switch;
mod sync;
pub mod sys;
pub mod thread;
mod thread_end;
mod thread_pool;
pub mod wait;

pub use activity::Awaited;
pub use driver::Driver;
pub use error::Error;
pub use fiber::{Body, Fiber, MAX_REFUSED_PAUSES};
pub use inbox::LoopWaker;
pub use internal::INTERNAL;
pub use job::{Job, Launch};
pub use job_name::JobName;
pub use poll::poll;
pub use pool::{Pool, PoolLimits, PoolStats};
pub use snapshot::Snapshot;
pub use switch::Step;
pub use wait::WaitContext;
