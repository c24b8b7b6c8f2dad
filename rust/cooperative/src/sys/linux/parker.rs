//! Detects Rust's `thread::park`, which channels use. A call must block the thread there.
//!
//! `park` keeps one futex word for each thread, and expects one waiter. A second call would change
//! the word to a value on which it spins forever, without calling any hook. So no other call may
//! run while one is parked.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use libc::{ETIMEDOUT, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, PT_TLS, SYS_futex, dl_phdr_info, timespec};

use super::errno;

/// The value that a parker waits on. So does a reader of a contended `RwLock`.
pub(super) const PARKED: u32 = u32::MAX;
/// The word lies this near the start of the thread's record, which a thread-local points to.
const REACH: usize = 64;

thread_local! {
    /// The last word found to be a parker's, inverted so that the search does not find this
    /// variable.
    static KNOWN: Cell<usize> = const { Cell::new(0) };
    static HAS_WARNED: Cell<bool> = const { Cell::new(false) };
}

/// Whether `word`, which the caller waits on for the value [`PARKED`], is the thread's parker.
pub(super) fn is_parker(word: &AtomicU32) -> bool {
    let address = word.as_ptr();
    // SAFETY: the callback does not follow its data.
    let is_so = KNOWN.get() == !address.addr()
        || unsafe { libc::dl_iterate_phdr(Some(points_near), address.cast()) } != 0;
    if is_so {
        KNOWN.set(!address.addr());
    }
    is_so
}

/// Blocks for up to a second, and warns if the wait has not ended. The plain call must follow.
pub(super) fn warn_if_long(word: &AtomicU32) {
    if HAS_WARNED.get() {
        return;
    }
    let (saved, second) = (errno::get(), timespec { tv_sec: 1, tv_nsec: 0 });
    let wait = FUTEX_WAIT | FUTEX_PRIVATE_FLAG;
    // SAFETY: the word and the time are readable.
    if errno::check(unsafe { libc::syscall(SYS_futex, word, wait, PARKED, &second) })
        == Err(ETIMEDOUT)
    {
        HAS_WARNED.set(true);
        super::give_up::warn(format_args!(
            "a call is blocking the event loop in Rust's thread::park, which std::sync::mpsc uses. \
             Declare its function as `suspending`, with `thread: true`"
        ));
    }
    errno::set(saved);
}

/// Whether one of an object's thread-locals points to just before the word.
unsafe extern "C" fn points_near(object: *mut dl_phdr_info, _: usize, word: *mut c_void) -> c_int {
    // SAFETY: the loader passes an object's record, with that many headers.
    let (object, headers) = unsafe {
        (&*object, std::slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into()))
    };
    let start = object.dlpi_tls_data.cast::<AtomicUsize>();
    let block = headers.iter().find(|header| header.p_type == PT_TLS);
    let Some(block) = block.filter(|_| !start.is_null() && start.is_aligned()) else { return 0 };
    // SAFETY: it is this thread's block, which has that size.
    let locals = unsafe { std::slice::from_raw_parts(start, block.p_memsz as usize / 8) };
    let distance = |local: &AtomicUsize| word.addr().wrapping_sub(local.load(Relaxed));
    locals.iter().any(|local| (8..=REACH).contains(&distance(local))).into()
}
