//! The thread keys that an unloaded library has left behind.
//!
//! A thread that ends calls the destructor of each key for which it has a value, even if that
//! function has been unloaded. glibc 2.34 and later export their table of keys, for debuggers. musl
//! never unloads.

use std::ffi::CStr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// `PTHREAD_KEYS_MAX`.
const KEYS: usize = 1024;

/// glibc's `pthread_key_struct`.
#[repr(C)]
struct Key {
    /// Odd while the key is in use.
    sequence: AtomicUsize,
    destructor: AtomicUsize,
}

static TABLE: LazyLock<&[Key]> = LazyLock::new(|| {
    // SAFETY: the name is a C string.
    let find = |name: &CStr| unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    // SAFETY: these are the symbols' types, and the C library is never unloaded.
    unsafe {
        let size = find(c"_thread_db_sizeof_pthread_key_struct").cast::<u32>().as_ref();
        let table = find(c"__pthread_keys").cast::<[Key; KEYS]>().as_ref();
        table.filter(|_| size == Some(&(size_of::<Key>() as u32))).map_or(&[], |table| table)
    }
});

/// Runs `unload`, and deletes each key whose destructor `is_loaded` before that and not after.
pub(super) fn delete_orphans_of(unload: impl FnOnce(), is_loaded: fn(usize) -> bool) {
    let read = |key: &Key| (key.sequence.load(Relaxed), key.destructor.load(Relaxed));
    let is_live = |(sequence, destructor)| sequence % 2 == 1 && is_loaded(destructor);
    let live: Vec<_> = TABLE.iter().map(read).enumerate().filter(|it| is_live(it.1)).collect();
    unload();
    for (index, before) in live {
        if !is_live(before) && read(&TABLE[index]) == before {
            // SAFETY: the key is in use, so this cannot fail, and its library is gone.
            unsafe { libc::pthread_key_delete(index as libc::pthread_key_t) };
        }
    }
}
