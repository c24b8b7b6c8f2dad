//! Under a limit on address space, stacks leave some free for the rest of the process, since a
//! runtime aborts when it cannot map. They leave as much as they take, up to [`MAX_HEADROOM`].

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sys::memory::spare_bytes;

/// A runtime's heap grows, and glibc reserves 64 MiB for each thread that allocates.
const MAX_HEADROOM: usize = 512 * 1024 * 1024;
/// The first stacks, up to this many bytes, need no headroom, so that any program can run a few
/// jobs.
const EXEMPT: usize = 1024 * 1024;

static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// Bytes of address space that are counted as stacks, until it is dropped.
pub(crate) struct Claim(usize);

impl Claim {
    /// Claims address space for one stack.
    pub(crate) fn new(size: usize) -> io::Result<Self> {
        Self::how_many(size, 1).map(|_| Self::unchecked(size))
    }

    /// Counts memory that is mapped already.
    pub(super) fn unchecked(size: usize) -> Self {
        CLAIMED.fetch_add(size, Relaxed);
        Self(size)
    }

    /// How many stacks of this size may be mapped now, from 1 to `wanted`.
    pub(super) fn how_many(size: usize, wanted: usize) -> io::Result<usize> {
        let Some(spare) = spare_bytes() else { return Ok(wanted) };
        let half = (spare + EXEMPT).saturating_sub(CLAIMED.load(Relaxed)) / 2;
        match half.min(spare).max(spare.saturating_sub(MAX_HEADROOM)) / size {
            0 => Err(io::Error::other(
                "the process is near its limit on virtual memory; raise that, or lower stackSize",
            )),
            // Only a part, because other threads may be mapping theirs at this moment.
            count => Ok(count.div_ceil(8).min(wanted)),
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.fetch_sub(self.0, Relaxed);
    }
}
