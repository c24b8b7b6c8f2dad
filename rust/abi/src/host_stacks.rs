//! The stacks that a TypeScript allocator has supplied.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// The host's blocks, by its own numbers for them.
#[derive(Default)]
pub(crate) struct HostStacks {
    pub(crate) by_address: RefCell<BTreeMap<usize, i32>>,
    pub(crate) freed: RefCell<Vec<i32>>,
}

impl HostStacks {
    /// The number of the block that holds `address`.
    pub(crate) fn number_at(&self, address: usize) -> i32 {
        self.by_address.borrow().range(..=address).next_back().map_or(0, |(_, &number)| number)
    }
}
