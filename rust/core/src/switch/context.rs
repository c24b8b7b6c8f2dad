//! A stack, and the coroutine that runs on it.

use std::cell::{Cell, UnsafeCell};
use std::convert::Infallible;
use std::hint::assert_unchecked;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;

use corosensei::CoroutineResult;

use super::bounds::Bounds;
use super::frames::{Aligned, FrameRecord, record_frame};
use super::step::Step;
use crate::stack::Stack;

/// The value passed to a fiber on a switch. It is unused, but must not be zero-sized.
type Input = Aligned<MaybeUninit<u8>>;
type Output = Aligned<Step>;
type Coroutine = corosensei::Coroutine<Input, Output, Infallible, Bounds>;
type Yielder = corosensei::Yielder<Input, Output>;

/// It must not move once it has been started.
pub(crate) struct Context {
    /// Never dropped, since that would read the stack, whose memory a host may have lost.
    coroutine: UnsafeCell<ManuallyDrop<Option<Coroutine>>>,
    yielder: Cell<*const Yielder>,
    saved_frame: Cell<usize>,
    stack: Stack,
}

impl Context {
    pub(crate) fn new(stack: Stack) -> Self {
        let (yielder, saved_frame) = (Cell::new(ptr::null()), Cell::new(0));
        Self { coroutine: UnsafeCell::default(), yielder, saved_frame, stack }
    }

    /// Forgets any frames, and has the next [`resume`](Self::resume) call `entry`.
    ///
    /// # Safety
    /// The context must be new, or suspended with frames that nothing needs. `entry` may capture
    /// only references, which must outlive its run: [an unwinder](super::frames) may follow them.
    pub(crate) unsafe fn restart(&self, entry: impl FnOnce() -> Infallible) {
        let outermost = move |yielder: &Yielder, _| {
            self.yielder.set(yielder);
            entry()
        };
        // SAFETY: only a run of the fiber refers to the old coroutine, whose frames the caller
        // gives up. The context owns the new one and its stack, and so outlives every run of it.
        unsafe {
            let coroutine = &mut **self.coroutine.get();
            let bounds = match coroutine.take() {
                Some(mut old) => {
                    old.force_reset();
                    old.into_stack()
                }
                None => Bounds::of(&self.stack),
            };
            *coroutine = Some(Coroutine::with_stack_unchecked(bounds, outermost));
        }
    }

    /// Where on its stack a paused fiber has a frame pointer, with a return address above. It holds
    /// 0 if that is not known.
    pub(crate) fn saved_frame(&self) -> &Cell<usize> {
        &self.saved_frame
    }

    /// Runs the fiber until it suspends.
    ///
    /// # Safety
    /// The context must have been started, and must not be running.
    #[inline(always)]
    pub(crate) unsafe fn resume(&self) -> Step {
        // SAFETY: a start has made the coroutine, which never returns. This call is not re-entered.
        let coroutine = unsafe {
            let coroutine = (*self.coroutine.get()).as_mut().unwrap_unchecked();
            assert_unchecked(!coroutine.done());
            coroutine
        };
        let CoroutineResult::Yield(Aligned(step)) =
            coroutine.resume(Aligned(MaybeUninit::uninit()));
        step
    }

    /// # Safety
    /// It must be called on this context's stack.
    #[inline(always)]
    pub(crate) unsafe fn suspend(&self, step: Step) {
        let mut record = FrameRecord::uninit();
        self.saved_frame.set(record_frame(&mut record));
        // SAFETY: the fiber is running, so it has set the yielder, which is on its stack.
        unsafe { &*self.yielder.get() }.suspend(Aligned(step));
    }
}
