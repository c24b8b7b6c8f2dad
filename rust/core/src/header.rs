//! The part of a fiber that its thread points to while it runs, and that a crash report reads.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::NonNull;

use crate::JobName;

/// The first field of a [`Fiber`](crate::Fiber), so that each has the other's address.
pub(crate) struct Header {
    pub(crate) name: Cell<JobName>,
    pub(crate) stack: Range<usize>,
    /// The driver that owns the job, which alone follows this. `None` for a job that C drives.
    pub(crate) driver: Cell<Option<NonNull<()>>>,
}
