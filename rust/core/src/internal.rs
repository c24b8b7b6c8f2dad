//! The functions of the crate `fermata-internal`, which documents them.

use std::ffi::{CStr, c_char, c_void};

use fermata_internal::{Internal, Task};

use crate::thread_pool::{self, Work};
use crate::{JobName, current, thread};

/// What the loader gives Fermata's own libraries.
pub static INTERNAL: Internal =
    Internal { set_tag, tag, yield_to_host, run_on_pool, run_on_own_thread, name_work };

extern "C" fn set_tag(tag: usize) {
    current::with(|fiber| fiber.tag.set(tag));
}

extern "C" fn tag() -> usize {
    current::with(|fiber| fiber.tag.get()).unwrap_or(0)
}

extern "C" fn yield_to_host() -> bool {
    let pause = |fiber: &crate::Fiber| {
        fiber.link.wants_host.set(true);
        let goes_on = fiber.pause();
        fiber.link.wants_host.set(false);
        goes_on
    };
    current::with(pause).unwrap_or(true)
}

unsafe extern "C" fn run_on_pool(task: Task, data: *mut c_void, stack_size: usize) {
    // SAFETY: the caller vouches for the task.
    thread_pool::run(unsafe { Work::new(task, data) }, stack_size);
}

unsafe extern "C" fn run_on_own_thread(
    task: Task,
    data: *mut c_void,
    stack_size: usize,
    name: *const c_char,
) {
    // SAFETY: the caller vouches for the task and the name.
    let (work, name) = unsafe { (Work::new(task, data), CStr::from_ptr(name)) };
    thread_pool::run_apart(work, &name.to_string_lossy(), stack_size);
}

unsafe extern "C" fn name_work(name: *const c_char) -> *const c_char {
    thread::name_work(JobName::default().given(name)).given_name()
}
