//! A stack as corosensei sees it.

use std::ops::Range;

use corosensei::stack::StackPointer;
#[cfg(windows)]
use corosensei::stack::StackTebFields;

use crate::stack::Stack;

/// It owns no memory, so a coroutine that has it need not be dropped.
pub(super) struct Bounds {
    range: Range<usize>,
    #[cfg(windows)]
    teb: StackTebFields,
}

impl Bounds {
    /// # Safety
    /// No code may have run on the stack. It must outlive each use of a coroutine on these bounds.
    pub(super) unsafe fn of(stack: &Stack) -> Self {
        Self {
            range: stack.range(),
            #[cfg(windows)]
            teb: crate::sys::memory::teb_fields(stack.range(), stack.is_guarded()),
        }
    }
}

// SAFETY: both ends are aligned, and the memory between them is writable and larger than
// corosensei's minimum. A custom allocator answers for its own guard.
unsafe impl corosensei::stack::Stack for Bounds {
    #[inline(always)]
    fn base(&self) -> StackPointer {
        // SAFETY: no stack is at address 0.
        unsafe { StackPointer::new_unchecked(self.range.end) }
    }

    fn limit(&self) -> StackPointer {
        // SAFETY: as above.
        unsafe { StackPointer::new_unchecked(self.range.start) }
    }

    #[cfg(windows)]
    fn teb_fields(&self) -> StackTebFields {
        self.teb
    }

    #[cfg(windows)]
    fn update_teb_fields(&mut self, committed_limit: usize, guarantee: usize) {
        self.teb.StackLimit = committed_limit;
        self.teb.GuaranteedStackBytes = guarantee;
    }
}
