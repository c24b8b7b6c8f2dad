//! The default allocator.
//!
//! Stacks are cut from slabs. With a mapping each, freeing a million of them out of order would
//! leave more holes than Linux allows mappings. A slab that is nearly empty again is split, so that
//! its last few stacks do not keep the addresses and page tables of all the others.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
use std::ops::Range;
use std::rc::Rc;
use std::sync::LazyLock;
use std::{io, ptr};

use super::{Claim, GUARD_SIZE, check_size};
use crate::sync::StaticMutex;
use crate::sys::memory::{Mapping, page_size};

const SLAB_SIZE: usize = 32 * 1024 * 1024;
/// Few large stacks fit in that, so their slabs grow with the number in use, up to both of these.
const GROWN_SLAB_SIZE: usize = 1024 * 1024 * 1024;
const GROWN_CAPACITY: usize = 128;
/// A slab is split once no more than one in this many of the cells that it has used are in use.
const SPARSE: usize = 8;

#[derive(Default)]
pub(super) struct Slabs {
    by_start: BTreeMap<usize, Slab>,
    /// The stack size and start of each slab that has a cell to give.
    not_full: BTreeSet<(usize, usize)>,
    /// How many stacks of each size are in use.
    in_use: BTreeMap<usize, usize>,
}

/// Equal cells, each a guard and a stack. A cell gets its guard when it is first used.
struct Slab {
    mapping: Mapping,
    _claim: Claim,
    capacity: usize,
    guarded: usize,
    returned: Vec<usize>,
}

impl Slab {
    /// Under a limit on address space or locked memory it makes do with less, down to one stack.
    fn new(size: usize, in_use: usize) -> io::Result<Self> {
        let cell_size = GUARD_SIZE + size;
        let grown = in_use.min(GROWN_CAPACITY).min(GROWN_SLAB_SIZE / cell_size);
        let wanted = (SLAB_SIZE / cell_size).max(grown).max(1);
        let mut capacity = Claim::how_many(cell_size, wanted)?;
        loop {
            match Mapping::new(capacity * cell_size) {
                Ok(mapping) => return Ok(Self::over(mapping, capacity, size)),
                Err(error) if capacity == 1 => return Err(error),
                // Well below what was refused, to leave address space for the rest of the process.
                Err(_) => capacity = capacity.div_ceil(8),
            }
        }
    }

    fn over(mapping: Mapping, capacity: usize, size: usize) -> Self {
        let _claim = Claim::unchecked(capacity * (GUARD_SIZE + size));
        Self { mapping, _claim, capacity, guarded: 0, returned: Vec::new() }
    }

    /// The offset of a free stack's limit.
    fn take(&mut self, size: usize) -> io::Result<usize> {
        if self.returned.is_empty() {
            let cell = self.guarded * (GUARD_SIZE + size);
            self.mapping.guard(cell, GUARD_SIZE)?;
            self.guarded += 1;
            self.returned.push(cell + GUARD_SIZE);
        }
        let last = self.returned.len() - 1;
        self.mapping.prepare_stack(self.returned[last], size)?;
        Ok(self.returned.remove(last))
    }

    /// Makes each stack that is in use a slab of its own, if the system allows.
    fn split(mut self, size: usize) -> Vec<Self> {
        let cell_size = GUARD_SIZE + size;
        self.returned.sort_unstable();
        let is_in_use = |cell: &usize| self.returned.binary_search(&(cell + GUARD_SIZE)).is_err();
        let cells: Vec<_> = (0..self.guarded).map(|it| it * cell_size).filter(is_in_use).collect();
        let single = |mapping| Self { guarded: 1, ..Self::over(mapping, 1, size) };
        match self.mapping.split(&cells, cell_size) {
            Ok(mappings) => mappings.into_iter().map(single).collect(),
            Err(mapping) => vec![Self { mapping, ..self }],
        }
    }

    fn in_use(&self) -> usize {
        self.guarded - self.returned.len()
    }
}

impl Slabs {
    /// The lowest address of a free stack.
    fn take(&mut self, size: usize) -> io::Result<usize> {
        let available = self.not_full.range((size, 0)..(size + 1, 0)).next();
        let mut slab = match available.and_then(|(_, start)| self.by_start.remove(start)) {
            Some(slab) => slab,
            None => Slab::new(size, self.in_use.get(&size).copied().unwrap_or(0))?,
        };
        let (start, offset) = (slab.mapping.start(), slab.take(size));
        self.file(slab, size);
        let offset = offset?;
        *self.in_use.entry(size).or_default() += 1;
        Ok(start + offset)
    }

    fn give_back(&mut self, limit: usize, size: usize) {
        let start = self.by_start.range(..limit).next_back().map(|(&start, _)| start);
        let Some(mut slab) = start.and_then(|start| self.by_start.remove(&start)) else { return };
        let (start, offset) = (slab.mapping.start(), limit - slab.mapping.start());
        slab.returned.push(offset);
        if let Some(count @ 2..) = self.in_use.remove(&size) {
            self.in_use.insert(size, count - 1);
        }
        if slab.in_use() > 0 {
            slab.mapping.release_stack(offset, size);
        }
        if (1..=slab.guarded / SPARSE).contains(&slab.in_use()) {
            self.not_full.remove(&(size, start));
            slab.split(size).into_iter().for_each(|part| self.file(part, size));
        } else {
            self.file(slab, size);
        }
    }

    /// Indexes a slab by whether it has free cells, or unmaps it if it is unused.
    fn file(&mut self, slab: Slab, size: usize) {
        let start = slab.mapping.start();
        if (1..slab.capacity).contains(&slab.in_use()) {
            self.not_full.insert((size, start));
        } else {
            self.not_full.remove(&(size, start));
        }
        if slab.in_use() > 0 {
            self.by_start.insert(start, slab);
        }
    }
}

/// One stack of a slab, which is returned on drop.
pub(super) struct SlabStack {
    slabs: Rc<RefCell<Slabs>>,
    limit: usize,
    size: usize,
}

impl SlabStack {
    pub(super) fn new(slabs: &Rc<RefCell<Slabs>>, size: usize) -> io::Result<Self> {
        let size = size.next_multiple_of(page_size());
        let limit = slabs.borrow_mut().take(size)?;
        Ok(Self { slabs: slabs.clone(), limit, size })
    }

    pub(super) fn range(&self) -> Range<usize> {
        self.limit..self.limit + self.size
    }
}

impl Drop for SlabStack {
    fn drop(&mut self) {
        self.slabs.borrow_mut().give_back(self.limit, self.size);
    }
}

/// The stacks that [`default_alloc`] has handed out, by address.
static LOOSE: LazyLock<StaticMutex<BTreeMap<usize, (Mapping, Claim)>>> =
    LazyLock::new(StaticMutex::default);

/// The default allocator as a C function, for custom allocators to wrap.
///
/// # Safety
/// `size` must point to a writable size.
pub unsafe extern "C" fn default_alloc(size: *mut usize) -> *mut c_void {
    // SAFETY: the caller passes a writable size.
    let size = unsafe { &mut *size };
    if check_size(*size).is_err() {
        return ptr::null_mut();
    }
    *size = size.next_multiple_of(page_size());
    let Ok(claim) = Claim::new(GUARD_SIZE + *size) else { return ptr::null_mut() };
    let Ok(mut mapping) = Mapping::new(GUARD_SIZE + *size) else { return ptr::null_mut() };
    if mapping.guard(0, GUARD_SIZE).and_then(|()| mapping.commit(GUARD_SIZE, *size)).is_err() {
        return ptr::null_mut();
    }
    let limit = mapping.start() + GUARD_SIZE;
    LOOSE.lock().insert(limit, (mapping, claim));
    limit as *mut c_void
}

/// Frees what [`default_alloc`] returned, and ignores any other address.
///
/// # Safety
/// Nothing may use the block afterwards.
pub unsafe extern "C" fn default_free(block: *mut c_void) {
    LOOSE.lock().remove(&(block as usize));
}
