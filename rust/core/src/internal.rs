//! The functions of the crate `fermata-internal`, which documents them.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::thread::Thread;
use std::time::{Duration, Instant};

use fermata_internal::{Internal, NamedWait, Task, Wake};

use crate::thread_pool::{self, Work};
use crate::{Driver, Fiber, JobName, current, exit, heartbeat, poll, sys, thread, thread_end};

/// What the loader gives Fermata's own libraries.
pub static INTERNAL: Internal = Internal {
    set_tag,
    tag,
    stack,
    yield_to_host,
    run_on_pool,
    run_on_own_thread,
    name_work,
    hold_thread_ends: thread_end::hold,
    release_thread_ends: thread_end::release,
    delay_exit: exit::delay,
    allow_exit: exit::allow,
    halt_if_exit_went_on: exit::halt_if_too_late,
    go_first_at_exit: exit::go_first,
    await_events,
    unparker_new,
    unpark,
    unparker_free,
    is_due,
    resume_now,
    wait_for_fds,
    is_slice_over,
    linger,
    on_end,
    name_wait,
    job_name,
    call_for: crate::call_threads::call_for,
};

extern "C" fn set_tag(tag: usize) {
    current::with(|fiber| fiber.tag.set(tag));
}

extern "C" fn tag() -> usize {
    current::with(|fiber| fiber.tag.get()).unwrap_or(0)
}

extern "C" fn stack(bottom: &mut usize, top: &mut usize) {
    current::with(|fiber| {
        (*bottom, *top) = (fiber.stack_limit(), fiber.stack_limit() + fiber.stack_size());
    });
}

extern "C" fn yield_to_host() -> bool {
    let pause = |fiber: &Fiber| {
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

unsafe extern "C" fn await_events(job: *mut c_void, timeout_ms: u32) {
    // SAFETY: the caller vouches for the job.
    if let Some((driver, _)) = unsafe { &*job.cast::<Fiber>() }.driver() {
        driver.await_events(Duration::from_millis(timeout_ms.into()));
    }
}

extern "C" fn unparker_new() -> *mut c_void {
    Box::into_raw(Box::new(std::thread::current())).cast()
}

unsafe extern "C" fn unpark(unparker: *mut c_void) {
    // SAFETY: the caller vouches for it.
    unsafe { &*unparker.cast::<Thread>() }.unpark();
}

unsafe extern "C" fn unparker_free(unparker: *mut c_void) {
    // SAFETY: the caller vouches for it.
    drop(unsafe { Box::from_raw(unparker.cast::<Thread>()) });
}

unsafe extern "C" fn is_due(job: *mut c_void) -> bool {
    // SAFETY: the caller vouches for the job.
    unsafe { &*job.cast::<Fiber>() }.driver().is_some_and(|(driver, slot)| driver.is_due(slot))
}

unsafe extern "C" fn resume_now(job: *mut c_void) {
    // SAFETY: the caller vouches for the job.
    if let Some((driver, slot)) = unsafe { &*job.cast::<Fiber>() }.driver() {
        // SAFETY: the caller vouches that it is paused.
        unsafe { driver.resume_now(slot) };
    }
}

unsafe extern "C" fn wait_for_fds(
    fds: *mut c_void,
    count: usize,
    timeout_ms: c_int,
    wake: Wake,
) -> c_int {
    // SAFETY: the caller passes a slice's parts.
    let fds = unsafe { std::slice::from_raw_parts_mut(fds.cast(), count) };
    poll::wait_for_fds(fds, timeout_ms, wake).map_or_else(sys::fail_with, |ready| ready as c_int)
}

extern "C" fn is_slice_over() -> bool {
    current::with(|fiber| fiber.owner().is_some_and(Driver::is_slice_over)).unwrap_or(false)
}

extern "C" fn linger(milliseconds: u32) {
    current::with(|fiber| {
        let Some((driver, slot)) = fiber.driver() else { return };
        let delay = Duration::from_millis(milliseconds.into());
        if driver.watch_for_job(slot, &[], Some(Instant::now() + delay), Wake::All).is_ok() {
            fiber.linger();
        } else {
            std::thread::sleep(delay);
        }
        driver.unwatch_for_job(slot);
    });
}

extern "C" fn on_end(function: extern "C" fn(usize), word: usize) {
    current::with(|fiber| fiber.with_extras(|extras| extras.on_end = Some((function, word))));
}

extern "C" fn name_wait(wait: Option<&'static NamedWait>) {
    current::with(|fiber| {
        fiber.link.activity.named_at.set(heartbeat::coarse_now(fiber.thread));
        fiber.link.activity.named.set(wait);
    });
}

unsafe extern "C" fn job_name(job: *mut c_void) -> *const c_char {
    // SAFETY: the caller vouches for the job.
    unsafe { &*job.cast::<Fiber>() }.name().given_name()
}
