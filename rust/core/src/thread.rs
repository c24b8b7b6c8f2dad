//! What each thread keeps: what it works for, and what to do when it ends.

use std::cell::Cell;
use std::io;

use crate::switch::FloatSettings;
use crate::sys::{Local, fatal, signal_stack::SignalStack};
use crate::{Error, JobName};

/// Runs `hook` when this thread ends, newest first. It does not run when the process exits.
pub fn at_exit(hook: impl FnOnce() + 'static) {
    Local::get().at_exit(Box::new(hook));
}

/// Whether this is the thread that the process started with, and ends with.
pub fn is_main() -> bool {
    crate::sys::thread::is_main()
}

/// Starts a thread for jobs' work, on which a crash is reported.
pub(crate) fn spawn(
    name: &str,
    stack_size: usize,
    run: impl FnOnce() + Send + 'static,
) -> io::Result<std::thread::JoinHandle<()>> {
    let builder = std::thread::Builder::new().name(name.into()).stack_size(stack_size);
    let prepared = move || {
        // Without memory for a signal stack the work still runs; only an overflow goes unreported.
        let _ = prepare();
        let outermost = 0_u8;
        Local::get().stack_base.set(&raw const outermost as usize);
        Local::get().stack_size.set(stack_size);
        // A thread inherits these from whichever job happened to start it.
        FloatSettings::reset();
        run();
    };
    builder.spawn(prepared)
}

/// Until the result is dropped, a crash of this thread is attributed to that job's offloaded work.
/// The drop also undoes what the work did to the floating-point settings.
#[inline]
pub fn work_for(job: JobName) -> impl Drop {
    struct Working(&'static Local);
    impl Drop for Working {
        #[inline]
        fn drop(&mut self) {
            self.0.working_for.set(JobName::default());
            FloatSettings::reset();
        }
    }
    let thread = Local::get();
    thread.working_for.set(job);
    Working(thread)
}

/// As [`work_for`], until it is called again. It gives the name that it replaces.
pub(crate) fn name_work(job: JobName) -> JobName {
    Local::get().working_for.replace(job)
}

/// Words of this thread's for the crate that embeds this one, quicker than a `thread_local!`.
#[inline(always)]
pub fn embedder() -> &'static [Cell<usize>; 3] {
    &Local::get().embedder
}

/// Readies the thread to run fibers, or work for them.
pub(crate) fn prepare() -> Result<(), Error> {
    if !Local::get().reports_crashes.get() {
        let signal_stack = SignalStack::ensure().map_err(Error::stack)?;
        at_exit(move || {
            let _withdrawn = signal_stack;
            Local::get().reports_crashes.set(false);
        });
        fatal::install();
        Local::get().reports_crashes.set(true);
    }
    Ok(())
}
