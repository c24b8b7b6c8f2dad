//! Prompts the [queue](super::queue) on behalf of code that may be a signal handler. Such code must
//! not lock or allocate, so a helper thread does the prompting.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::Once;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};

use fermata_internal::internal;
use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex};

use super::{errno, queue};

const STACK_SIZE: usize = 128 << 10;

/// The addresses that are yet to be prompted, and zeros.
static PENDING: [AtomicUsize; 256] = [const { AtomicUsize::new(0) }; 256];
/// 1 if `PENDING` may hold an address. The helper thread waits on this.
static HAS_PENDING: AtomicU32 = AtomicU32::new(0);

/// Starts the thread, once.
pub(super) fn start() {
    static STARTED: Once = Once::new();
    let name = c"fermata-prompt".as_ptr();
    // SAFETY: the task takes no data, and the name is a C string.
    STARTED
        .call_once(|| unsafe { (internal().run_on_own_thread)(run, null_mut(), STACK_SIZE, name) });
}

/// As [`queue::prompt`]. If the list is full or the thread is missing, the waiter's polling finds
/// the release instead.
pub(super) fn prompt(address: usize) {
    let is_taken = |cell: &AtomicUsize| cell.compare_exchange(0, address, SeqCst, SeqCst).err();
    let is_noted = PENDING.iter().any(|cell| is_taken(cell).is_none_or(|by| by == address));
    if is_noted && HAS_PENDING.swap(1, SeqCst) == 0 {
        futex(FUTEX_WAKE, 1);
    }
}

unsafe extern "C" fn run(_: *mut c_void, error: c_int) {
    if error != 0 {
        return;
    }
    loop {
        while HAS_PENDING.swap(0, SeqCst) == 0 {
            futex(FUTEX_WAIT, 0);
        }
        let used = PENDING.iter().filter(|cell| cell.load(SeqCst) != 0);
        used.for_each(|cell| queue::prompt(cell.swap(0, SeqCst)));
    }
}

/// Ignores errors: a failed wait is retried, and a wake-up cannot fail.
fn futex(operation: c_int, value: u32) {
    let saved = errno::get();
    // SAFETY: the word is a static, and there is no timeout.
    unsafe {
        libc::syscall(SYS_futex, &HAS_PENDING, operation | FUTEX_PRIVATE_FLAG, value, 0usize)
    };
    errno::set(saved);
}
