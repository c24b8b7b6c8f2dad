//! A call that another thread is to make.

use std::ffi::{CString, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Sender;

use fermata_extension::sys::api;
use fermata_internal::internal;

use crate::escape;
use crate::host::Host;
use crate::mailbox::copy_words;
use crate::pointer::copy_string;
use crate::sys::Errors;
use crate::types::callee::Callee;
use crate::types::ending::{Ending, Returned};

pub(super) struct Task {
    callee: Callee,
    packed: Vec<u64>,
    /// The address of the job that waits for it, or 0.
    job: usize,
    /// Copies of the arguments, if the call may outlive its isolate.
    strings: Vec<CString>,
    /// Set if the call uses JavaScript's memory. The host's end waits until this is dropped.
    _loan: Option<Sender<()>>,
}

impl Task {
    /// Takes the call that is in the mailbox.
    ///
    /// # Safety
    /// The function must be sound to call with these arguments on any thread, until the host ends.
    pub(super) unsafe fn take(host: &Host, callee: Callee, borrows_memory: bool) -> Self {
        let packed = host.isolate.mailbox.to_vec(callee.signature.argument_words);
        let loan = borrows_memory.then(|| host.lend_memory());
        let job = (api().get_current_job)().addr();
        Self { callee, packed, job, strings: Vec::new(), _loan: loan }
    }

    pub(super) fn with_own_strings(mut self) -> Self {
        for &word in &self.callee.signature.strings {
            // SAFETY: the task's maker vouched for the arguments.
            self.strings.extend(unsafe { copy_string(&mut self.packed[word]) });
        }
        self
    }

    /// Makes the call on this thread, starting with `errors` as its last errors.
    pub(super) fn call(&self, errors: Errors) -> Ending {
        let (callee, mut returned) = (self.callee, None);
        // SAFETY: a signature is never freed, the task's maker vouched for the call, and the result
        // is the function's.
        unsafe {
            let outer = (internal().name_work)(callee.signature.name.as_ptr());
            let outer_job = (internal().call_for)(self.job);
            errors.set();
            escape::with_landing(|| {
                callee.call(
                    |packed| copy_words(&self.packed, packed),
                    |result| returned = Some(Returned::new(callee.signature, result)),
                );
            });
            (internal().call_for)(outer_job);
            (internal().name_work)(outer);
        }
        returned.map_or(Ending::Escaped, Ending::Returned)
    }
}

/// Turns a closure into what the core runs on a thread. Its argument is as that of a
/// [`fermata_internal::Task`].
pub(super) fn into_raw<F: FnOnce(c_int) + Send>(work: F) -> (fermata_internal::Task, *mut c_void) {
    unsafe extern "C" fn run<F: FnOnce(c_int)>(work: *mut c_void, error: c_int) {
        // SAFETY: it is the box below, and a task is called once.
        let work = unsafe { Box::from_raw(work.cast::<F>()) };
        let _ = catch_unwind(AssertUnwindSafe(|| work(error)));
    }
    (run::<F>, Box::into_raw(Box::new(work)).cast())
}

/// Runs work on a pooled thread that has a stack of at least this size.
pub(super) fn on_pool(stack_size: usize, work: impl FnOnce(c_int) + Send + 'static) {
    let (task, data) = into_raw(work);
    // SAFETY: the two belong together, and the work may go to any thread.
    unsafe { (internal().run_on_pool)(task, data, stack_size) };
}
