//! OpenSSL's default library context belongs to a thread, and libcrypto gives each job its own by
//! swapping it at every switch. That would double the cost of a switch. So this library also
//! intercepts `OSSL_LIB_CTX_set0_default`, and swaps only once the program has called it. A call
//! through `dlsym` on libcrypto's own handle is not seen.

use std::ffi::c_void;
use std::sync::OnceLock;
use std::{mem, ptr};

use fermata_core::sys::Library;
use fermata_core::{Job, Step};

/// Makes its argument the thread's default, unless it is null, and returns the one before.
type SetDefault = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

struct Libcrypto {
    set_default: SetDefault,
    /// Every thread's and every job's default, until it chooses another.
    global: usize,
}

static LIBCRYPTO: OnceLock<Libcrypto> = OnceLock::new();

#[unsafe(no_mangle)]
unsafe extern "C" fn OSSL_LIB_CTX_set0_default(context: *mut c_void) -> *mut c_void {
    let Some(libcrypto) = LIBCRYPTO.get().or_else(find_libcrypto) else { return ptr::null_mut() };
    // SAFETY: both functions have the same contract.
    unsafe { (libcrypto.set_default)(context) }
}

fn find_libcrypto() -> Option<&'static Libcrypto> {
    let symbol = Library::shadowed_symbol(c"OSSL_LIB_CTX_set0_default", c"libcrypto.so.3")?;
    // SAFETY: OpenSSL gives the symbol this signature, and null only asks.
    let (set_default, global) = unsafe {
        let set_default = mem::transmute::<*mut c_void, SetDefault>(symbol.as_ptr());
        (set_default, set_default(ptr::null_mut()) as usize)
    };
    Some(LIBCRYPTO.get_or_init(|| Libcrypto { set_default, global }))
}

/// Resumes a job under its own default, which for a new one is its caller's.
#[inline(always)]
pub(crate) fn resume(job: &Job, is_new: bool) -> Step {
    let callers = LIBCRYPTO.get().map(|libcrypto| libcrypto.enter(job, is_new));
    let step = job.resume();
    match LIBCRYPTO.get() {
        Some(libcrypto) => libcrypto.leave(job, callers),
        None => job.fiber().embedder.set(0),
    }
    step
}

impl Libcrypto {
    /// Returns the caller's default.
    #[cold]
    fn enter(&self, job: &Job, is_new: bool) -> usize {
        self.swap(match job.fiber().embedder.get() {
            _ if is_new => 0,
            0 => self.global,
            own => own,
        })
    }

    #[cold]
    fn leave(&self, job: &Job, callers: Option<usize>) {
        job.fiber().embedder.set(self.swap(callers.unwrap_or(self.global)));
    }

    fn swap(&self, context: usize) -> usize {
        // SAFETY: it is null, or was a default before; libcrypto only stores it.
        unsafe { (self.set_default)(context as _) as usize }
    }
}
