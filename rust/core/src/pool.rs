//! One thread's fibers: how many may be in use, and the idle ones kept for later jobs.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::rc::Rc;
use std::sync::Arc;

use crate::fiber::OwnedFiber;
use crate::stack::{self, Allocator, DEFAULT_STACK_SIZE, Stacks};
use crate::sys::Local;
use crate::wait::Census;
use crate::{Error, WaitContext};

/// Idle stacks beyond this many, or beyond `init_size` if that is more, are freed.
const MAX_IDLE: usize = 1024;

/// A thread's pool; see [`Pool::current`].
pub struct Pool {
    pub(crate) thread: &'static Local,
    limits: Cell<PoolLimits>,
    /// Jobs that have a place, whether or not they have a fiber.
    active: Cell<usize>,
    /// The most recently used is last.
    idle: RefCell<Vec<OwnedFiber>>,
    /// Other threads may still point into these stacks, so they are never reused.
    abandoned: RefCell<Vec<OwnedFiber>>,
    stacks: Stacks,
    wait_contexts: Census,
}

/// A pool's settings.
#[derive(Clone, Copy)]
pub struct PoolLimits {
    /// The most jobs in use at once; 0 for no limit.
    pub max_size: usize,
    /// How many stacks to allocate up front.
    pub init_size: usize,
    /// The stack size of a job that asks for no other.
    pub stack_size: usize,
}

impl Default for PoolLimits {
    fn default() -> Self {
        Self { max_size: 0, init_size: 0, stack_size: DEFAULT_STACK_SIZE }
    }
}

/// A pool's counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PoolStats {
    /// Jobs that have started and not ended.
    pub active: usize,
    /// Stacks waiting for a job.
    pub idle: usize,
    /// Stacks kept because their jobs never returned.
    pub abandoned: usize,
    /// Open wait contexts.
    pub wait_contexts: usize,
}

impl Pool {
    /// The pool that C callers on this thread use, created on first use.
    #[inline]
    pub fn current() -> Rc<Self> {
        let pool = Local::get().pool.get().cast::<Self>();
        if pool.is_null() {
            return Self::new_current();
        }
        // SAFETY: `replace_current` left a count there, and this adds another.
        unsafe {
            Rc::increment_strong_count(pool);
            Rc::from_raw(pool)
        }
    }

    /// Creates a pool and makes it the thread's. Jobs of an earlier pool carry on.
    ///
    /// Each host takes a new one, because a runtime may run several isolates on one thread in turn.
    #[cold]
    pub(crate) fn new_current() -> Rc<Self> {
        Local::get().register();
        Local::get().drop_pool.set(Some(|| Self::replace_current(None)));
        let pool = Rc::new(Self::new());
        Self::replace_current(Some(pool.clone()));
        pool
    }

    fn replace_current(pool: Option<Rc<Self>>) {
        let old = Local::get().pool.replace(pool.map_or(ptr::null(), Rc::into_raw).cast());
        if !old.is_null() {
            // SAFETY: this takes back the count that an earlier call left.
            drop(unsafe { Rc::from_raw(old.cast::<Self>()) });
        }
    }

    fn new() -> Self {
        Self {
            thread: Local::get(),
            limits: Cell::default(),
            active: Cell::new(0),
            idle: RefCell::default(),
            abandoned: RefCell::default(),
            stacks: Stacks::default(),
            wait_contexts: Census::default(),
        }
    }

    /// Empties the pool and starts it again with these limits. A host that allocates stacks then
    /// [`give`](Self::give)s the first ones itself.
    pub fn init(&self, limits: PoolLimits) -> Result<(), Error> {
        if limits.max_size != 0 && limits.init_size > limits.max_size {
            return Err(Error::InitAboveMax);
        }
        stack::check_size(limits.stack_size)?;
        if self.active.get() > 0 {
            return Err(Error::JobsOutstanding(self.active.get()));
        }
        self.drop_idle();
        if !matches!(self.allocator(), Allocator::Host) {
            let fibers = (0..limits.init_size).map(|_| self.new_fiber(limits.stack_size));
            self.idle.replace(fibers.collect::<Result<_, _>>()?);
        }
        self.limits.set(limits);
        Ok(())
    }

    /// The settings as they are now.
    pub fn limits(&self) -> PoolLimits {
        self.limits.get()
    }

    /// Changes the stack size of later jobs that ask for no other.
    pub fn set_stack_size(&self, stack_size: usize) {
        self.limits.set(PoolLimits { stack_size, ..self.limits.get() });
    }

    /// Whether it is too late to change the allocator.
    #[inline]
    pub fn has_allocated(&self) -> bool {
        self.stacks.has_allocated.get()
    }

    /// Frees the idle stacks and forgets the limits.
    pub fn cleanup(&self) -> Result<(), Error> {
        self.init(PoolLimits::default())
    }

    /// Frees the idle stacks.
    pub fn drop_idle(&self) {
        drop(self.idle.take());
    }

    /// Who allocates the stacks.
    pub fn allocator(&self) -> Allocator {
        self.stacks.allocator()
    }

    /// Changes who allocates the stacks, unless one has been allocated.
    ///
    /// # Safety
    /// Each block of a native allocator must be writable, and unused by others until it is freed.
    pub unsafe fn set_allocator(&self, allocator: Allocator) -> Result<(), Error> {
        // SAFETY: this function's safety contract includes the callee's.
        unsafe { self.stacks.set_allocator(allocator) }
    }

    /// Adds an idle stack from the host, for jobs that ask for `size_class` bytes.
    ///
    /// # Safety
    /// The block must be writable, and unused by others, whenever a job on it is made or resumed.
    pub unsafe fn give(
        &self,
        block: *mut [u8],
        size_class: usize,
        free: Box<dyn FnOnce()>,
    ) -> Result<(), Error> {
        // SAFETY: this function's safety contract includes the callee's.
        let stack = unsafe { self.stacks.adopt(block.addr(), block.len(), free) }?;
        let fiber = OwnedFiber::new(stack, size_class)?;
        self.keep_idle(fiber);
        Ok(())
    }

    /// The lowest address of the idle stack that the next job of this size would get.
    pub fn next_stack(&self, size: Option<usize>) -> Option<usize> {
        let index = self.find_idle(size.unwrap_or(self.limits.get().stack_size))?;
        Some(self.idle.borrow()[index].stack_limit())
    }

    /// Takes a place for a job that needs no fiber. False if the pool is full.
    #[inline]
    pub fn reserve(&self) -> bool {
        let max_size = self.limits.get().max_size;
        let has_room = max_size == 0 || self.active.get() < max_size;
        self.active.set(self.active.get() + usize::from(has_room));
        has_room
    }

    /// Gives back a place.
    #[inline]
    pub fn release(&self) {
        self.active.set(self.active.get().saturating_sub(1));
    }

    /// A wait context that counts in this pool's [`stats`](Self::stats).
    pub fn new_wait_context(&self) -> Arc<WaitContext> {
        WaitContext::new(&self.wait_contexts)
    }

    /// The counts as they are now.
    pub fn stats(&self) -> PoolStats {
        PoolStats {
            active: self.active.get(),
            idle: self.idle.borrow().len(),
            abandoned: self.abandoned.borrow().len(),
            wait_contexts: self.wait_contexts.count(),
        }
    }

    #[inline]
    pub(crate) fn check_out(
        &self,
        size: Option<usize>,
        counted: bool,
    ) -> Result<OwnedFiber, Error> {
        if counted && !self.reserve() {
            return Err(Error::NoJobs);
        }
        let size = size.unwrap_or(self.limits.get().stack_size);
        let newest = self.idle.borrow_mut().pop_if(|fiber| fiber.size_class == size);
        match newest {
            Some(fiber) => Ok(fiber),
            None => self.find_or_allocate(size).inspect_err(|_| {
                if counted {
                    self.release();
                }
            }),
        }
    }

    #[cold]
    fn find_or_allocate(&self, size: usize) -> Result<OwnedFiber, Error> {
        if let Some(index) = self.find_idle(size) {
            return Ok(self.idle.borrow_mut().remove(index));
        }
        let fiber = match self.new_fiber(size) {
            Err(Error::Stack(_)) if self.drop_spare_stacks() => self.new_fiber(size),
            outcome => outcome,
        }?;
        fiber.is_surplus.set(self.active.get() > self.max_idle());
        Ok(fiber)
    }

    /// Frees the idle stacks of other sizes, beyond `init_size`. False if there were none.
    fn drop_spare_stacks(&self) -> bool {
        let mut idle = self.idle.borrow_mut();
        let kept = self.limits.get().init_size;
        let has_spare = idle.len() > kept && matches!(self.allocator(), Allocator::Guarded);
        if has_spare {
            idle.truncate(kept);
        }
        has_spare
    }

    /// Only the newest are searched, so that a large `init_size` does not slow other sizes.
    fn find_idle(&self, size: usize) -> Option<usize> {
        let idle = self.idle.borrow();
        (0..idle.len()).rev().take(MAX_IDLE).find(|&index| idle[index].size_class == size)
    }

    fn new_fiber(&self, size: usize) -> Result<OwnedFiber, Error> {
        OwnedFiber::new(self.stacks.allocate(size)?, size)
    }

    #[inline]
    pub(crate) fn check_in(&self, fiber: OwnedFiber, reusable: bool) {
        if fiber.counted.get() {
            self.release();
        }
        if reusable {
            // SAFETY: the job has ended, and the fiber's own frames are near the top of its stack.
            unsafe { fiber.trimmer.job_ended() };
            self.keep_idle(fiber);
        } else if !fiber.stack_is_lost.get() {
            self.abandoned.borrow_mut().push(fiber);
        }
    }

    #[inline]
    fn max_idle(&self) -> usize {
        let limits = self.limits.get();
        match limits.max_size {
            0 => limits.init_size.max(MAX_IDLE),
            max_size => limits.init_size.max(MAX_IDLE).min(max_size),
        }
    }

    #[inline]
    fn keep_idle(&self, fiber: OwnedFiber) {
        let max_idle = self.max_idle();
        let mut idle = self.idle.borrow_mut();
        if idle.len() < max_idle {
            return idle.push(fiber);
        }
        let evicted = evict(&mut idle, fiber);
        // A custom `free` may call back into the pool.
        drop(idle);
        drop(evicted);
    }
}

/// Offers a fiber to a full list, and returns the one to free. That is a surplus one if possible: a
/// burst's first stacks share a few slabs, and the last to come back are spread over all of them.
/// Otherwise it is the oldest, so that stacks of an unused size are eventually freed.
#[cold]
fn evict(idle: &mut Vec<OwnedFiber>, fiber: OwnedFiber) -> OwnedFiber {
    if !fiber.is_surplus.get() {
        let mut newest = idle.iter_mut().rev().take(MAX_IDLE);
        if let Some(surplus) = newest.find(|fiber| fiber.is_surplus.get()) {
            return std::mem::replace(surplus, fiber);
        }
    } else if idle[0].size_class == fiber.size_class {
        return fiber;
    }
    let oldest = idle.remove(0);
    idle.push(fiber);
    oldest
}

impl Drop for Pool {
    fn drop(&mut self) {
        let pinned = self.abandoned.take().into_iter().filter(|fiber| fiber.is_pinned.get());
        pinned.for_each(std::mem::forget);
    }
}
