//! Write jobs for `@fermata/async` in safe Rust.
//!
//! Build a `cdylib` that names its bodies in [`jobs!`], and load it with `loadJobs`.
//!
//! ```
//! use fermata_extension::{Result, jobs, offload, set_output};
//!
//! fn read_file(path: &[u8]) -> Result<i32> {
//!     let path = std::str::from_utf8(path)?;
//!     // The job pauses, and the event loop runs on, while an engine thread blocks.
//!     set_output(&offload(|| std::fs::read(path))??);
//!     Ok(0)
//! }
//!
//! jobs!(read_file);
//! ```
//!
//! Jobs share their thread. Do not pause while you hold a lock, or a borrow of a thread-local,
//! that another job may want; [`block_pause`] enforces that.

mod body;
mod job;
mod poll;
mod poll_fd;
pub mod sys;
mod wait;

#[doc(hidden)]
pub use body::run_body;
pub use job::{
    PauseBlock, Stopped, block_pause, can_pause, exit_job, offload, pause, set_job_name, set_output,
};
pub use poll::poll;
pub use poll_fd::PollFd;
pub use wait::{EngineStatus, WaitContext, Waker};

/// What a body returns. An error fails the job with its message.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
