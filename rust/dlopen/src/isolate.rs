//! The parts of a host that its callbacks need, and which must therefore outlive it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ffi::CString;
use std::io::{Write, stderr};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::dispatcher::Dispatcher;
use crate::mailbox::Mailbox;
use crate::string_buffer::StringBuffer;
use crate::sys;
use crate::types::callee::Callee;
use crate::types::ending::Returned;
use crate::types::signature::Signature;

/// What is needed to call into one isolate. It is used only on that isolate's thread, until the
/// isolate ends.
pub(crate) struct Isolate {
    pub(crate) mailbox: &'static Mailbox,
    pub(crate) dispatcher: Dispatcher,
    /// A signature's handle is its index.
    pub(crate) signatures: RefCell<Vec<&'static Signature>>,
    pub(crate) strings: StringBuffer,
    /// The last string whose address was left in the mailbox.
    string: Cell<Option<CString>>,
    /// The signatures of the leaf functions that have fired a callback.
    reported_leaves: RefCell<BTreeSet<u32>>,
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
        Self {
            mailbox,
            dispatcher,
            signatures: RefCell::default(),
            strings: StringBuffer::new(),
            string: Cell::default(),
            reported_leaves: RefCell::default(),
        }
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

    /// Runs a callback's handler on this stack, unless a leaf function has fired it.
    ///
    /// # Safety
    /// It must be called on the isolate's thread and that thread's own stack.
    #[inline(always)]
    pub(crate) unsafe fn run_handler(&self, callback: u32, packed: &[u64]) {
        match self.mailbox.leaf.get().checked_sub(1) {
            Some(leaf) => self.report_leaf(leaf),
            // SAFETY: the caller guarantees the same conditions.
            None => unsafe { self.dispatcher.run_handler(self.mailbox, callback, packed) },
        }
    }

    #[cold]
    fn report_leaf(&self, handle: u32) {
        let is_new = self.reported_leaves.borrow_mut().insert(handle);
        if let Some(signature) = self.signature(handle).filter(|_| is_new) {
            let line = format!(
                "fermata: {} is declared with `leaf: true` but fired an AsyncCallback, so the \
                 handler did not run and C got `onError`; remove `leaf`\n",
                signature.name.to_string_lossy()
            );
            // A failed write to stderr cannot be reported.
            let _ = stderr().write_all(line.as_bytes());
        }
    }

    /// Keeps a string, and writes its address to the mailbox.
    pub(crate) fn reply(&self, text: Option<CString>) {
        let address = text.as_ref().map_or(0, |text| text.as_ptr().expose_provenance());
        self.mailbox.write(&[address as u64]);
        self.string.set(text);
    }

    /// Writes a call's result to the mailbox, and returns its `errno`.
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
