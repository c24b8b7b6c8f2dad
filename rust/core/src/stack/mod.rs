//! Where fibers get their stacks.
//!
//! ```text
//! low addresses                                      high addresses
//! | guard: faults | not yet touched: no memory | frames in use |
//!                 ^ limit                   <-- grows          ^ base
//! ```
//!
//! Only the default allocator adds the guard.

mod claim;
mod custom;
mod guarded;
mod sizes;
mod trimmer;

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::hint::black_box;
use std::ops::Range;
use std::rc::Rc;

pub(crate) use claim::Claim;
use corosensei::stack::{STACK_ALIGNMENT, valgrind::ValgrindStackRegistration};
pub use guarded::{default_alloc, default_free};
pub(crate) use sizes::GUARD_SIZE;
pub use sizes::{DEFAULT_STACK_SIZE, MAX_STACK_SIZE, MIN_STACK_SIZE};
pub(crate) use trimmer::Trimmer;

use crate::Error;

/// Allocates about `*size` bytes, and leaves the true size there.
pub type AllocFn = unsafe extern "C" fn(size: *mut usize) -> *mut c_void;
/// Frees what an [`AllocFn`] returned.
pub type FreeFn = unsafe extern "C" fn(block: *mut c_void);

/// Who allocates a pool's stacks.
#[derive(Clone, Copy, Default)]
pub enum Allocator {
    /// Fermata, with a guard below each.
    #[default]
    Guarded,
    /// A pair of C functions.
    Native(AllocFn, FreeFn),
    /// The host, which answers [`Error::NeedsStack`] with [`Pool::give`](crate::Pool::give).
    Host,
}

/// One pool's supply of stacks.
#[derive(Default)]
pub(crate) struct Stacks {
    allocator: Cell<Allocator>,
    pub(crate) has_allocated: Cell<bool>,
    guarded: Rc<RefCell<guarded::Slabs>>,
}

impl Stacks {
    pub(crate) fn allocator(&self) -> Allocator {
        self.allocator.get()
    }

    /// # Safety
    /// Each block of a native allocator must be writable, and unused by others until it is freed.
    pub(crate) unsafe fn set_allocator(&self, allocator: Allocator) -> Result<(), Error> {
        if self.has_allocated.get() {
            return Err(Error::AllocatorInUse);
        }
        self.allocator.set(allocator);
        Ok(())
    }

    pub(crate) fn allocate(&self, size: usize) -> Result<Stack, Error> {
        check_size(size)?;
        match self.allocator.get() {
            Allocator::Guarded => {
                let stack = guarded::SlabStack::new(&self.guarded, size).map_err(Error::stack)?;
                self.has_allocated.set(true);
                Ok(Stack::new(stack.range(), Owner::Guarded { _stack: stack }))
            }
            Allocator::Native(alloc, free) => {
                // The allocator may empty the heap, and the stack's records need a little of it.
                let mut records = Vec::<u8>::new();
                records.try_reserve_exact(4096).map_err(|error| Error::stack(error.into()))?;
                let mut given = size;
                // SAFETY: `set_allocator`'s caller vouched for the pair and for its blocks.
                unsafe {
                    let block = alloc(&mut given);
                    drop(black_box(records));
                    if block.is_null() {
                        return Err(Error::Stack("the allocator returned null".into()));
                    }
                    self.adopt(block as usize, given, Box::new(move || free(block)))
                }
            }
            Allocator::Host => Err(Error::NeedsStack(size)),
        }
    }

    /// # Safety
    /// The block must be writable, and unused by others, whenever a fiber runs on it.
    pub(crate) unsafe fn adopt(
        &self,
        start: usize,
        len: usize,
        free: Box<dyn FnOnce()>,
    ) -> Result<Stack, Error> {
        self.has_allocated.set(true);
        let range = start..start.saturating_add(len);
        let block = custom::Block::claim(range.clone(), free)?;
        if len < MIN_STACK_SIZE {
            return Err(Error::BadStack(format!(
                "the allocator returned {len} bytes, and a stack needs at least {MIN_STACK_SIZE}"
            )));
        }
        Ok(Stack::new(range, Owner::Custom { _block: block }))
    }
}

pub(crate) fn check_size(size: usize) -> Result<(), Error> {
    match size {
        MIN_STACK_SIZE..=MAX_STACK_SIZE => Ok(()),
        _ => Err(Error::BadStackSize(size)),
    }
}

/// Memory for one fiber, given back on drop.
pub(crate) struct Stack {
    limit: usize,
    base: usize,
    _valgrind: ValgrindStackRegistration,
    owner: Owner,
}

enum Owner {
    Guarded { _stack: guarded::SlabStack },
    Custom { _block: custom::Block },
}

impl Stack {
    fn new(range: Range<usize>, owner: Owner) -> Self {
        let limit = range.start.next_multiple_of(STACK_ALIGNMENT);
        let base = range.end - range.end % STACK_ALIGNMENT;
        let valgrind = ValgrindStackRegistration::new(limit as *mut u8, base - limit);
        Self { limit, base, _valgrind: valgrind, owner }
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.limit..self.base
    }

    /// Whether the memory is Fermata's own, rather than a custom allocator's.
    pub(crate) fn is_guarded(&self) -> bool {
        matches!(self.owner, Owner::Guarded { .. })
    }
}
