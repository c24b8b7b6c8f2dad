//! A switch with unwind information for every instruction.
//!
//! The side that is not running has a `Saved` on top of its stack. Both sides lay it out alike, so
//! the one instruction that changes stacks needs no unwind rule of its own.
//!
//! ```text
//! the caller's stack           Context           the fiber's stack
//! | ...            |                             | data            | base
//! | return address |         +-----------+ <---- | frames ...      |
//! | frame pointer  | <------ | caller    |       | return address  |
//! | base pointer   |         | fiber     | ----> | frame pointer   |
//!                            +-----------+       | base pointer    |
//! ```
//!
//! The fiber's outermost frame points to the context, through which a backtrace goes on into the
//! caller. A resume is a call and a suspend is its return, so the processor predicts both.

use std::cell::Cell;

use super::Entry;
use crate::Step;
use crate::stack::Stack;

/// GDB refuses a caller at a lower address than its callee, unless a signal frame is between them.
/// Apple's unwinder refuses signal frames.
#[cfg(all(unix, not(target_vendor = "apple")))]
macro_rules! changes_stack {
    () => {
        ".cfi_signal_frame"
    };
}
#[cfg(target_vendor = "apple")]
macro_rules! changes_stack {
    () => {
        ""
    };
}

#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(all(unix, target_arch = "x86_64"), path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod cpu;

/// The assembly knows the first three fields by their offsets.
#[repr(C)]
pub(crate) struct Context {
    /// With the next field, this is a frame record, for tools that follow frame pointers.
    caller: Cell<usize>,
    outermost: usize,
    fiber: Cell<usize>,
    /// Of the stack that is not running.
    #[cfg(windows)]
    idle_bounds: Cell<crate::sys::memory::StackBounds>,
    stack: Stack,
}

/// The registers that inline assembly cannot ask the compiler to save.
#[repr(C)]
struct Saved {
    #[cfg(target_arch = "aarch64")]
    padding: usize,
    base_pointer: usize,
    frame_pointer: *const Context,
    return_address: usize,
}

impl Context {
    pub(crate) fn new(stack: Stack) -> Self {
        Self {
            caller: Cell::new(0),
            outermost: cpu::start(),
            fiber: Cell::new(0),
            #[cfg(windows)]
            idle_bounds: Cell::new(crate::sys::memory::StackBounds::new(
                stack.range(),
                stack.is_guarded(),
            )),
            stack,
        }
    }

    /// # Safety
    /// The fiber must not be running, and nothing may need its frames.
    pub(crate) unsafe fn restart(&self, entry: Entry, data: *const ()) {
        let saved = Saved {
            #[cfg(target_arch = "aarch64")]
            padding: 0,
            base_pointer: entry as usize,
            frame_pointer: self,
            return_address: self.outermost,
        };
        // Two words, to keep the stack aligned.
        let top = (self.stack.range().end - 16) as *mut *const ();
        // SAFETY: the stack is writable, aligned, far larger than this, and not in use.
        unsafe {
            let frame = top.cast::<Saved>().sub(1);
            top.write(data);
            frame.write(saved);
            self.fiber.set(&raw const (*frame).frame_pointer as usize);
        }
    }

    /// Where a paused fiber has its frame pointer, with its return address above.
    pub(crate) fn saved_frame(&self) -> Option<&Cell<usize>> {
        Some(&self.fiber)
    }

    /// # Safety
    /// The context must have been started, and must not be running.
    #[inline(always)]
    pub(crate) unsafe fn resume(&self) -> Step {
        // SAFETY: the fiber's stack has a `Saved` on top, and `suspend` passes only a `Step`.
        unsafe { std::mem::transmute::<u8, Step>(cpu::resume(self)) }
    }

    /// # Safety
    /// It must be called on this context's stack.
    #[inline(always)]
    pub(crate) unsafe fn suspend(&self, step: Step) {
        // SAFETY: the fiber is running, so its caller's stack has a `Saved` on top.
        unsafe { cpu::suspend(self, step as u8) }
    }
}
