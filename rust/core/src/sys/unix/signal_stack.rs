use std::{io, ptr};

use super::{check, memory::Mapping};

const SIGNAL_STACK_SIZE: usize = 64 * 1024;

/// An alternate stack for the signal handler, for when the job's own stack is full.
pub(crate) struct SignalStack(Mapping);

impl SignalStack {
    /// Gives the calling thread one, unless it has one already. Drop it on the same thread.
    pub(crate) fn ensure() -> io::Result<Option<Self>> {
        if current_signal_stack().ss_flags & libc::SS_DISABLE == 0 {
            return Ok(None);
        }
        let mapping = Mapping::new(SIGNAL_STACK_SIZE)?;
        let stack =
            libc::stack_t { ss_sp: mapping.start() as _, ss_flags: 0, ss_size: SIGNAL_STACK_SIZE };
        // SAFETY: the mapping outlives its use, because `drop` withdraws it.
        check(unsafe { libc::sigaltstack(&stack, ptr::null_mut()) })?;
        Ok(Some(Self(mapping)))
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        let mut stack = current_signal_stack();
        if stack.ss_sp as usize == self.0.start() {
            stack.ss_flags = libc::SS_DISABLE;
            // SAFETY: the pointer is to a live `stack_t`.
            unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
        }
    }
}

fn current_signal_stack() -> libc::stack_t {
    let mut stack = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: the pointer is to a live `stack_t`, and nothing is changed.
    unsafe { libc::sigaltstack(ptr::null(), &mut stack) };
    stack
}
