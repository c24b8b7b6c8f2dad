//! The parts of a host that its callbacks need, and which must therefore outlive it.

use std::cell::{Cell, RefCell};
use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::dispatcher::Dispatcher;
use crate::mailbox::Mailbox;
use crate::sys;
use crate::types::callee::Callee;
use crate::types::ending::Returned;
use crate::types::signature::Signature;

/// The way into one isolate. It is used on that isolate's thread, until the isolate ends.
pub(crate) struct Isolate {
    pub(crate) mailbox: &'static Mailbox,
    pub(crate) dispatcher: Dispatcher,
    /// A signature's handle is its index.
    pub(crate) signatures: RefCell<Vec<&'static Signature>>,
    /// The last string whose address was left in the mailbox.
    string: Cell<Option<CString>>,
}

/// A reference to an [`Isolate`] that any thread may hold, and only its own can follow.
pub(crate) struct Home {
    isolate: NonNull<Isolate>,
    /// The isolate's thread, or 0 once the isolate has ended.
    thread: AtomicUsize,
}

// SAFETY: only the isolate's own thread follows the pointer.
unsafe impl Send for Home {}
// SAFETY: as above.
unsafe impl Sync for Home {}

impl Isolate {
    pub(crate) fn new(mailbox: &'static Mailbox, dispatcher: Dispatcher) -> Self {
        Self { mailbox, dispatcher, signatures: RefCell::default(), string: Cell::default() }
    }

    /// What marks the jobs that are this isolate's suspending calls.
    #[inline(always)]
    pub(crate) fn tag(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline(always)]
    pub(crate) fn signature(&self, handle: u32) -> Option<&'static Signature> {
        self.signatures.borrow().get(handle as usize).copied()
    }

    /// The function of the call that is in the mailbox.
    #[inline(always)]
    pub(crate) fn callee(&self) -> Option<Callee> {
        let signature = self.signature(self.mailbox.signature.get())?;
        Some(Callee { function: self.mailbox.function.get()?, signature })
    }

    /// Leaves the address of a string.
    pub(crate) fn reply(&self, text: Option<CString>) {
        let address = text.as_ref().map_or(0, |text| text.as_ptr().expose_provenance());
        self.mailbox.write(&[address as u64]);
        self.string.set(text);
    }

    /// Leaves a call's result, and gives its `errno`.
    pub(crate) fn deliver(&self, returned: Returned) -> i32 {
        self.mailbox.write(&returned.result);
        self.string.set(returned.string);
        returned.errno
    }
}

impl Home {
    /// # Safety
    /// The isolate must be this thread's, and stay in place until [`close`](Self::close).
    pub(crate) unsafe fn new(isolate: &Isolate) -> Self {
        Self { isolate: isolate.into(), thread: AtomicUsize::new(sys::thread_id()) }
    }

    /// The isolate, if this is its thread and it has not ended.
    #[inline(always)]
    pub(crate) fn isolate(&self) -> Option<&'static Isolate> {
        if self.thread.load(Ordering::Relaxed) != sys::thread_id() {
            return None;
        }
        // SAFETY: see `new`. An isolate ends only between its calls, and those that have paused by
        // then are never resumed.
        Some(unsafe { self.isolate.as_ref() })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.thread.load(Ordering::Relaxed) != 0
    }

    pub(crate) fn close(&self) {
        self.thread.store(0, Ordering::Relaxed);
    }
}
