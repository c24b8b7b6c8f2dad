//! OpenSSL has one stack allocator for the whole process, where the core has one for each pool.

use std::ffi::{c_int, c_void};
use std::sync::{Mutex, MutexGuard, PoisonError};

use fermata_core::Pool;
use fermata_core::stack::{AllocFn, Allocator, FreeFn};

/// What libcrypto asks an allocator for.
const CUSTOM_STACK_SIZE: usize = 32 * 1024;

struct Choice {
    /// `None` leaves Fermata's guarded stacks in use.
    custom: Option<(AllocFn, FreeFn)>,
    is_final: bool,
}

static CHOICE: Mutex<Choice> = Mutex::new(Choice { custom: None, is_final: false });

fn choice() -> MutexGuard<'static, Choice> {
    CHOICE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Choice {
    /// A program may replace just one of the two. The other then uses the heap, as in libcrypto.
    fn functions(&self) -> (AllocFn, FreeFn) {
        unsafe extern "C" fn heap_alloc(size: *mut usize) -> *mut c_void {
            // SAFETY: an allocator is passed a readable size.
            unsafe { libc::malloc(*size) }
        }
        self.custom.unwrap_or((heap_alloc, libc::free))
    }
}

/// Readies a pool that is about to allocate its first stack.
#[cold]
pub(crate) fn apply_to(pool: &Pool) {
    let mut choice = choice();
    choice.is_final = true;
    if let Some((alloc, free)) = choice.custom {
        // SAFETY: the program vouched for the pair when it set them.
        if unsafe { pool.set_allocator(Allocator::Native(alloc, free)) }.is_ok() {
            pool.set_stack_size(CUSTOM_STACK_SIZE);
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ASYNC_set_mem_functions(
    alloc: Option<AllocFn>,
    free: Option<FreeFn>,
) -> c_int {
    let mut choice = choice();
    if !choice.is_final && (alloc.is_some() || free.is_some()) {
        let old = choice.functions();
        choice.custom = Some((alloc.unwrap_or(old.0), free.unwrap_or(old.1)));
    }
    (!choice.is_final).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ASYNC_get_mem_functions(alloc: *mut AllocFn, free: *mut FreeFn) {
    let functions = choice().functions();
    // SAFETY: each is null or writable.
    unsafe {
        fermata_core::c_api::put(alloc, functions.0);
        fermata_core::c_api::put(free, functions.1);
    }
}
