//! corosensei's switch.

use std::cell::{Cell, UnsafeCell};
use std::convert::Infallible;
use std::ptr;

use corosensei::stack::StackPointer;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::Entry;
use crate::Step;
use crate::stack::Stack;

pub(crate) struct Context {
    /// Until the first start, after which the coroutine has it.
    stack: Cell<Option<Stack>>,
    coroutine: UnsafeCell<Option<Coroutine<(), Step, Infallible, Stack>>>,
    yielder: Cell<*const Yielder<(), Step>>,
}

impl Context {
    pub(crate) fn new(stack: Stack) -> Self {
        let (coroutine, yielder) = (UnsafeCell::new(None), Cell::new(ptr::null()));
        Self { stack: Cell::new(Some(stack)), coroutine, yielder }
    }

    /// # Safety
    /// The fiber must not be running, and nothing may need its frames.
    pub(crate) unsafe fn restart(&self, entry: Entry, data: *const ()) {
        let yielder = &raw const self.yielder;
        // SAFETY: the caller gives up the old frames. The context owns the coroutine and does not
        // move, so it outlives every run of it.
        unsafe {
            *self.coroutine.get() = self.take_stack().map(|stack| {
                Coroutine::with_stack(stack, move |own, ()| {
                    (*yielder).set(own);
                    entry(data)
                })
            });
        }
    }

    /// # Safety
    /// As for [`restart`](Self::restart).
    unsafe fn take_stack(&self) -> Option<Stack> {
        // SAFETY: only a run of the fiber refers to the coroutine, whose frames are not needed.
        self.stack.take().or_else(|| unsafe {
            let mut coroutine = (*self.coroutine.get()).take()?;
            coroutine.force_reset();
            Some(coroutine.into_stack())
        })
    }

    /// corosensei does not tell.
    pub(crate) fn saved_frame(&self) -> Option<&Cell<usize>> {
        None
    }

    /// # Safety
    /// The context must have been started, and must not be running.
    #[inline(always)]
    pub(crate) unsafe fn resume(&self) -> Step {
        // SAFETY: a start has set it, and this call is not re-entered.
        let coroutine = unsafe { (*self.coroutine.get()).as_mut().unwrap_unchecked() };
        let CoroutineResult::Yield(step) = coroutine.resume(());
        step
    }

    /// # Safety
    /// It must be called on this context's stack.
    #[inline(always)]
    pub(crate) unsafe fn suspend(&self, step: Step) {
        // SAFETY: the fiber is running, so it has set the yielder, which is on its stack.
        unsafe { &*self.yielder.get() }.suspend(step);
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: a context that is being dropped is not running, and its frames never run again.
        drop(unsafe { self.take_stack() });
    }
}

// SAFETY: both ends are aligned, the memory between them is writable, larger than corosensei's
// minimum, and owned until the drop. A custom allocator answers for its own guard.
unsafe impl corosensei::stack::Stack for Stack {
    #[inline]
    fn base(&self) -> StackPointer {
        StackPointer::new(self.range().end).unwrap_or(StackPointer::MIN)
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        StackPointer::new(self.range().start).unwrap_or(StackPointer::MIN)
    }
}
