//! Blocks from custom allocators.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::LazyLock;

use crate::Error;
use crate::sync::StaticMutex;

/// The start and end of every block in use, since two fibers on one block would corrupt both.
static IN_USE: LazyLock<StaticMutex<BTreeMap<usize, usize>>> = LazyLock::new(StaticMutex::default);

pub(super) struct Block {
    start: usize,
    free: Option<Box<dyn FnOnce()>>,
}

impl Block {
    /// A block that overlaps another is refused and not freed: its memory is in use.
    pub(super) fn claim(range: Range<usize>, free: Box<dyn FnOnce()>) -> Result<Self, Error> {
        let mut in_use = IN_USE.lock();
        let end = range.end.max(range.start.saturating_add(1));
        if in_use.range(..end).next_back().is_some_and(|(_, &end)| end > range.start) {
            return Err(Error::BadStack(
                "the allocator returned memory that is still in use".into(),
            ));
        }
        in_use.insert(range.start, end);
        Ok(Self { start: range.start, free: Some(free) })
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        IN_USE.lock().remove(&self.start);
        if let Some(free) = self.free.take() {
            free();
        }
    }
}
