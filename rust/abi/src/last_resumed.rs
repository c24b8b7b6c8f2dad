//! The job that this thread resumed last, which is often the next: a C loop that calls back
//! resumes one job over and over, and looking its handle up would be a third of each round trip.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use fermata_core::{Job, thread};

#[inline(always)]
fn key(host: u32, handle: u32) -> usize {
    // The top bit distinguishes every key from a new thread's initial zero.
    1 << 63 | (host as usize) << 32 | handle as usize
}

/// # Safety
/// [`forget`] must be called before the job is dropped, or the driver changes its slot.
#[inline(always)]
pub(crate) unsafe fn remember(host: u32, handle: u32, job: &Job) {
    let [_, last_key, last_job] = thread::embedder();
    last_key.set(key(host, handle));
    last_job.set(job.as_raw().as_ptr() as usize);
}

#[inline(always)]
pub(crate) fn forget() {
    thread::embedder()[1].set(0);
}

#[inline(always)]
pub(crate) fn get(host: u32, handle: u32) -> Option<ManuallyDrop<Job>> {
    let [_, last_key, last_job] = thread::embedder();
    // SAFETY: a job that has not been forgotten is alive, and is this thread's.
    (last_key.get() == key(host, handle))
        .then(|| unsafe { Job::borrow_raw(NonNull::new_unchecked(last_job.get() as _)) })
}
