//! Keeps the C++ exceptions of paused calls apart.
//!
//! A C++ runtime keeps one stack of caught exceptions for each thread. Calls that pause inside
//! `catch` blocks and go on in another order would rethrow and free each other's. So a call takes
//! the stack with it whenever it leaves for TypeScript, which thus always runs with none.

use std::ffi::c_uint;
use std::mem::{take, transmute};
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
        let _ = RUNTIMES.iter().find(|slot| {
            let known = slot.get_or_init(|| {
                std::mem::forget(Library::holding(address));
                found
            });
            *known as usize == address
        });
    }
}

/// Exceptions that are put back when this is dropped.
pub(crate) struct SetAside(Vec<(*mut Globals, Globals)>);

#[inline(always)]
pub(crate) fn set_aside() -> SetAside {
    SetAside(if RUNTIMES[0].get().is_some() { take_all() } else { Vec::new() })
}

/// Forgets the exceptions of frames that are about to be dropped.
pub(crate) fn discard() {
    drop(take_all());
}

#[inline(never)]
fn take_all() -> Vec<(*mut Globals, Globals)> {
    let places = RUNTIMES.iter().map_while(OnceLock::get).map(|get| get());
    // SAFETY: each place is this thread's, and no C++ runs on it meanwhile.
    let taken = places.map(|place| (place, take(unsafe { &mut *place })));
    taken.filter(|(_, globals)| *globals != Globals::default()).collect()
}

impl Drop for SetAside {
    #[inline(always)]
    fn drop(&mut self) {
        while let Some((place, globals)) = self.0.pop() {
            // SAFETY: as above; a job never changes thread.
            unsafe { place.write(globals) };
        }
    }
}
