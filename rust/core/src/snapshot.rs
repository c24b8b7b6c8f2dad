//! A copy of what a dump says about a native job, which any thread can take.

use std::cell::Cell;
use std::ffi::CStr;
use std::ops::Range;

use fermata_internal::NamedWait;

use crate::activity::Awaited;
use crate::heartbeat::Heartbeat;
use crate::job_name::symbol_at;
use crate::sys::RawFd;
use crate::{Fiber, Step};

/// If the job's thread is running, the fields may be of different moments, and the memory that they
/// point to may be freed at any time.
#[derive(Clone)]
pub struct Snapshot {
    /// The address of its fiber.
    pub job: usize,
    /// Whether it has the thread.
    pub is_running: bool,
    /// The address of its body.
    pub body: usize,
    /// The address of the C string that it has been named with, or 0.
    pub given_name: usize,
    /// Its stack.
    pub stack: Range<usize>,
    /// Where on that stack it has left its frame pointer, with a return address above. 0 if that
    /// is not known.
    pub saved_frame: usize,
    /// What it has asked the core to wait for.
    pub awaited: Awaited,
    /// The first fd of `awaited`.
    pub fd: RawFd,
    /// What its library says that it waits for.
    pub named: Option<&'static NamedWait>,
    /// When its wait began, by [`heartbeat::now`](crate::heartbeat::now).
    pub since: u64,
}

impl Snapshot {
    pub(crate) fn of(fiber: &Fiber, is_running: bool) -> Self {
        let (name, activity) = (peek(&fiber.header.name), &fiber.link.activity);
        let named = peek(&activity.named);
        Self {
            job: (&raw const *fiber).expose_provenance(),
            is_running,
            body: name.body,
            given_name: name.given,
            stack: fiber.header.stack.clone(),
            saved_frame: peek(fiber.saved_frame()),
            awaited: peek(&activity.awaited),
            fd: peek(&activity.fd),
            named,
            since: peek(if named.is_some() { &activity.named_at } else { &activity.paused_at }),
        }
    }

    /// The symbol by which its body was loaded.
    pub fn symbol(&self) -> Option<&'static CStr> {
        symbol_at(self.body)
    }
}

impl Heartbeat {
    /// The thread's native jobs that have started and not ended.
    pub fn jobs(&self) -> Vec<Snapshot> {
        let state = self.lock();
        let running = state.running();
        // SAFETY: a listed fiber is alive while the lock is held.
        let fibers = state.fibers.iter().map(|&address| (unsafe { fiber_at(address) }, address));
        let live = fibers.filter(|(fiber, _)| peek(&fiber.step) == Step::Paused);
        live.map(|(fiber, address)| Snapshot::of(fiber, address == running)).collect()
    }

    /// The one of those that has the thread.
    pub fn running_job(&self) -> Option<Snapshot> {
        let state = self.lock();
        let address = *state.fibers.get(&state.running())?;
        // SAFETY: as above.
        Some(Snapshot::of(unsafe { fiber_at(address) }, true))
    }
}

/// # Safety
/// The fiber must be alive. Unless it is this thread's, its cells may only be [peeked](peek) at.
unsafe fn fiber_at<'a>(address: usize) -> &'a Fiber {
    // SAFETY: the caller guarantees that the fiber is alive, and only peeks at another thread's.
    unsafe { &*std::ptr::with_exposed_provenance(address) }
}

/// Reads a cell that another thread may be setting. Each word of a `T` must be valid by itself.
fn peek<T: Copy>(cell: &Cell<T>) -> T {
    // SAFETY: the cell is alive, and an aligned word is read and written whole.
    unsafe { cell.as_ptr().read_volatile() }
}
