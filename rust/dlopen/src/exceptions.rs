//! Keeps the C++ exceptions of paused calls apart.
//!
//! A C++ runtime keeps one stack of caught exceptions for each thread. Calls that pause inside
//! `catch` blocks and resume in another order would rethrow and free each other's exceptions. So a
//! call saves and clears that stack whenever it switches to TypeScript.

use std::ffi::c_uint;
use std::mem::{ManuallyDrop, take, transmute};
use std::sync::OnceLock;

use crate::sys::{CXX_RUNTIMES, Library};

/// `__cxa_eh_globals` of the Itanium C++ ABI.
#[repr(C)]
#[derive(Default, PartialEq)]
struct Globals {
    caught: usize,
    uncaught: c_uint,
}

type GetGlobals = extern "C" fn() -> *mut Globals;

/// The runtimes found so far, from the front. A library may have linked one of its own.
static RUNTIMES: [OnceLock<GetGlobals>; 16] = [const { OnceLock::new() }; 16];

/// Looks for C++ runtimes that a call of this function may use.
pub(crate) fn find_runtimes(function: usize) {
    let shared = CXX_RUNTIMES.iter().copied().filter_map(Library::loaded);
    for library in Library::holding(function).into_iter().chain(shared) {
        let Some(address) = library.symbol(c"__cxa_get_globals") else { continue };
        // SAFETY: the ABI gives the symbol this type, and its library is kept loaded below.
        let found = unsafe { transmute::<usize, GetGlobals>(address) };
        let _ = RUNTIMES.iter().find(|cell| {
            let known = cell.get_or_init(|| {
                std::mem::forget(Library::holding(address));
                found
            });
            *known as usize == address
        });
    }
}

type Taken = Vec<(*mut Globals, Globals)>;

/// Runs `leave` with the thread's caught exceptions cleared, and then restores them.
#[inline(always)]
pub(crate) fn set_aside<T>(leave: impl FnOnce() -> T) -> T {
    // With nothing to drop, the usual case compiles to two tests.
    let taken = ManuallyDrop::new(if has_any() { take_all() } else { Vec::new() });
    let result = leave();
    if !taken.is_empty() {
        put_back(ManuallyDrop::into_inner(taken));
    }
    result
}

/// Forgets the exceptions of frames that are about to be dropped.
pub(crate) fn discard() {
    drop(take_all());
}

#[inline(always)]
fn places() -> impl Iterator<Item = *mut Globals> {
    RUNTIMES.iter().map_while(OnceLock::get).map(|get| get())
}

#[inline(always)]
fn has_any() -> bool {
    // SAFETY: each place is this thread's, and no C++ runs on it meanwhile.
    RUNTIMES[0].get().is_some() && places().any(|place| unsafe { *place != Globals::default() })
}

#[cold]
fn take_all() -> Taken {
    // SAFETY: as above.
    places().map(|place| (place, take(unsafe { &mut *place }))).collect()
}

#[cold]
fn put_back(taken: Taken) {
    for (place, globals) in taken {
        // SAFETY: as above; a job never changes thread.
        unsafe { place.write(globals) };
    }
}
