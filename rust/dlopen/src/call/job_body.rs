//! Runs the bodies of a job library as cooperative calls, for `loadJobs`.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_void};
use std::sync::{Mutex, PoisonError};

use fermata_cooperative::{self as cooperative, Abort, Call, CallId, JOB_BODIES};
use fermata_extension::sys::api;
use fermata_internal::{Complain, JobLibraries, internal};
use libffi::low::ffi_cif;
use libffi::middle::{Cif, Closure, Type};

use crate::exceptions;
use crate::sys::Library;

#[unsafe(export_name = "fermata_job_libraries")]
static JOB_LIBRARIES: JobLibraries = JobLibraries { open, wrap };

/// The address of each function's wrapper. Job libraries stay loaded, and so do these.
static WRAPPERS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());

thread_local! {
    static LAST_NUMBER: Cell<u32> = const { Cell::new(0) };
}

/// A job body, or one of an allocator's two functions. Each takes one word, and returns at most
/// one.
struct Function {
    code: unsafe extern "C" fn(usize) -> usize,
    name: CString,
}

unsafe fn open(path: &CStr, complain: Complain) {
    if !cooperative::CAN_REDIRECT {
        return complain("a job library can be cooperative only on Linux, on x86-64 or arm64");
    }
    let mark = cooperative::mark();
    // SAFETY: the caller vouches for it. The core tries next, and reports a failure.
    let Ok(library) = (unsafe { Library::open(path, false) }) else { return };
    std::mem::forget(library);
    let outcome = cooperative::rebind(path, 0, mark).and_then(|()| cooperative::redirect(path, 0));
    outcome.unwrap_or_else(|error| complain(&error.to_string()));
}

fn wrap(body: usize, name: &CStr, complain: Complain) -> usize {
    // The body may be in a copy of the library that `open` saw, so redirect by its address too.
    cooperative::redirect(c"/", body).unwrap_or_else(|error| complain(&error.to_string()));
    exceptions::find_runtimes(body);
    *WRAPPERS.lock().unwrap_or_else(PoisonError::into_inner).entry(body).or_insert_with(|| {
        // SAFETY: it is a function's address, and the resulting pointer is still unsafe to call.
        let code = unsafe { std::mem::transmute::<usize, unsafe extern "C" fn(_) -> _>(body) };
        let function = Box::leak(Box::new(Function { code, name: name.to_owned() }));
        let closure = Closure::new(Cif::new([Type::usize()], Type::usize()), enter, function);
        *Box::leak(Box::new(closure)).code_ptr() as usize
    })
}

unsafe extern "C" fn enter(
    _: &ffi_cif,
    result: &mut usize,
    arguments: *const *const c_void,
    function: &Function,
) {
    // SAFETY: libffi passes the one argument, and whoever loaded the function vouches for it.
    let call = || unsafe { (function.code)(*(*arguments).cast()) };
    // An allocator is called outside any job.
    *result = if (api().get_current_job)().is_null() { call() } else { run(&function.name, call) };
}

fn run(name: &CStr, body: impl FnOnce() -> usize) -> usize {
    extern "C" fn forget(number: usize) {
        // SAFETY: the job has ended.
        unsafe { cooperative::forget(CallId { owner: JOB_BODIES, number: number as u32 }) };
    }
    let number = LAST_NUMBER.replace(LAST_NUMBER.get().wrapping_add(1));
    // SAFETY: the name is never freed.
    unsafe { (api().set_job_name)(name.as_ptr()) };
    // The body may be abandoned, or call `fermata_exit_job`.
    (internal().on_end)(forget, number as usize);
    super::blocked::prepare();
    let call = Call {
        id: CallId { owner: JOB_BODIES, number },
        abort: Some(Abort::Force),
        has_after: false,
        around_pause: |pause| exceptions::set_aside(pause),
    };
    cooperative::run(call, body)
}
