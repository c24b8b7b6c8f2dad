//! Maps each job that represents a call on a thread to that thread.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use rustc_hash::FxHashMap;

use crate::sys::{self, Local};

/// One of the core's threads that has made such a call.
pub struct CallThread {
    /// The system's number for it, on Linux.
    pub id: Option<i32>,
    /// The part of its stack that calls run on.
    pub stack: Range<usize>,
    job: AtomicUsize,
}

static ALL: Mutex<Vec<Weak<CallThread>>> = Mutex::new(Vec::new());

thread_local!(static OWN: Arc<CallThread> = register());

/// The threads that are making calls, by the addresses of their jobs.
pub fn by_job() -> FxHashMap<usize, Arc<CallThread>> {
    all().iter().filter_map(Weak::upgrade).map(|it| (it.job.load(Relaxed), it)).collect()
}

/// See `Internal::call_for`.
pub(crate) extern "C" fn call_for(job: usize) -> usize {
    let replace = |own: &Arc<CallThread>| {
        let outer = own.job.load(Relaxed);
        own.job.store(job, Relaxed);
        outer
    };
    OWN.try_with(replace).unwrap_or(0)
}

fn register() -> Arc<CallThread> {
    let (base, size) = (Local::get().stack_base.get(), Local::get().stack_size.get());
    let (id, stack) = (sys::thread::kernel_id(), base.saturating_sub(size)..base);
    let own = Arc::new(CallThread { id, stack, job: AtomicUsize::new(0) });
    let mut all = all();
    if all.len() == all.capacity() {
        all.retain(|it| it.strong_count() > 0);
    }
    all.push(Arc::downgrade(&own));
    own
}

fn all() -> MutexGuard<'static, Vec<Weak<CallThread>>> {
    ALL.lock().unwrap_or_else(PoisonError::into_inner)
}
