//! Dumps of jobs, and reports of a job that blocks its event loop.
//!
//! Each host has an [`Observer`]. One monitor thread checks the hosts' threads while they run jobs,
//! and sleeps while they do not. Nothing is unwound or symbolized until a dump or a report asks.

mod describe;
mod dump;
mod dump_signal;
mod monitor;
mod observer;
mod report;
mod settings;
mod stall;
mod sys;
mod threads;
mod trace;

pub use dump::dump;
pub use dump_signal::{dump_signal, set_dump_signal};
pub use observer::Observer;
pub use report::is_report_pending;
pub use settings::{print, set_stall_ms, stall_ms};
pub use threads::Notice;
