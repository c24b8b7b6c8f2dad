//! Tells a call's own code, which may pause, from what only borrows its stack: a signal handler,
//! a child process, or a constructor that the loader runs.
//!
//! The check makes no system call unless it sees evidence of one of those.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

use fermata_internal::internal;

use super::signal_frame;

/// A flag on a page that the kernel zeroes in a child, however that was forked. Null if it cannot.
static IS_PARENT: AtomicPtr<AtomicBool> = AtomicPtr::new(null_mut());

thread_local! {
    /// The top of the stack of a job that must not pause for now.
    static HELD: Cell<usize> = const { Cell::new(0) };
    /// This thread's id and its child, while a child may be using its thread-local variables.
    static PARENT: Cell<Option<(libc::c_long, Child)>> = const { Cell::new(None) };
}

/// A child process that sees the thread-local variables of the thread that created it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Child {
    /// The child has its own memory, or the thread is stopped while the child shares its memory.
    Apart,
    /// The child runs concurrently in the same memory, and its end cannot be detected.
    Concurrent,
}

/// Whether the code that has reached a hook, in a job, may pause that job.
pub(super) fn is_running() -> bool {
    let stack = job_stack();
    HELD.get() != stack.end && !borrows(stack)
}

/// Whether the running code is a child process, or a signal handler that interrupted a job. Neither
/// may run other calls.
pub(super) fn is_borrowed() -> bool {
    borrows(job_stack())
}

pub(super) fn is_child() -> bool {
    // SAFETY: it is null, or on a page that is never unmapped.
    let is_forked = unsafe { IS_PARENT.load(Acquire).as_ref() }.is_some_and(|it| !it.load(Relaxed));
    is_forked || PARENT.get().is_some_and(|(thread, _)| thread != thread_id())
}

/// Runs `action`, and keeps the running job from pausing in a hook meanwhile.
pub(super) fn without_pausing<T>(action: impl FnOnce() -> T) -> T {
    /// A constructor may throw.
    struct Restore(usize);

    impl Drop for Restore {
        fn drop(&mut self) {
            HELD.set(self.0);
        }
    }

    let _restore = Restore(HELD.replace(job_stack().end));
    action()
}

/// Must be called before this thread makes such a child.
pub(super) fn expect_child(child: Child) {
    match PARENT.get() {
        Some((_, Child::Concurrent)) => {}
        Some((thread, Child::Apart)) => PARENT.set(Some((thread, child))),
        None => PARENT.set(Some((thread_id(), child))),
    }
}

/// Prepares to notice a fork that no hook sees, such as one by `_Fork` or `syscall`. Where that
/// fails, as before Linux 4.14, only `fork`, `vfork` and `clone` are noticed.
pub(super) fn watch_for_forks() {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the page is new, and is used only if it was mapped.
    unsafe {
        let page = libc::mmap(null_mut(), 1, access, flags, -1, 0);
        if page != libc::MAP_FAILED && libc::madvise(page, 1, libc::MADV_WIPEONFORK) == 0 {
            page.cast::<AtomicBool>().write(AtomicBool::new(true));
            IS_PARENT.store(page.cast(), Release);
        }
    }
}

fn borrows(stack: Range<usize>) -> bool {
    if is_child() {
        return true;
    }
    if stack.is_empty() {
        return false;
    }
    let is_in_handler = signal_frame::is_in_handler(stack);
    // A handler may have come just before the child was made.
    if !is_in_handler && matches!(PARENT.get(), Some((_, Child::Apart))) {
        PARENT.set(None);
    }
    is_in_handler
}

/// Empty outside a job.
fn job_stack() -> Range<usize> {
    let mut stack = 0..0;
    (internal().stack)(&mut stack.start, &mut stack.end);
    stack
}

fn thread_id() -> libc::c_long {
    // SAFETY: it takes no argument, and cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) }
}
