//! The state that libcrypto keeps for each thread, and that each call has to have for itself.

use std::ffi::{CStr, c_char, c_int, c_uint, c_ulong, c_void};
use std::mem::{swap, transmute_copy, zeroed};
use std::ptr::{NonNull, null};
use std::sync::OnceLock;
use std::thread;

use libc::{pthread_getspecific, pthread_key_t};

/// `ERR_NUM_ERRORS`.
const ERRORS: usize = 16;
/// `ERR_TXT_MALLOCED`.
const OWNS_DATA: c_int = 1;

static LIBCRYPTO: OnceLock<Libcrypto> = OnceLock::new();

/// The one libcrypto whose engines can pause.
pub(in crate::sys) struct Libcrypto {
    error_state: unsafe extern "C" fn() -> *mut ErrorState,
    set_default_context: unsafe extern "C" fn(usize) -> usize,
    free: unsafe extern "C" fn(*mut c_void, *const c_char, c_int),
    /// The key under which a thread keeps its `ErrorState`, if that can be found.
    error_key: OnceLock<Option<pthread_key_t>>,
}

/// `ERR_STATE`, a ring of errors, whose layout is public in all of OpenSSL 3.
#[repr(C)]
struct ErrorState {
    flags: [c_int; ERRORS],
    marks: [c_int; ERRORS],
    codes: [c_ulong; ERRORS],
    data: [*mut c_void; ERRORS],
    data_sizes: [usize; ERRORS],
    data_flags: [c_int; ERRORS],
    files: [*mut c_void; ERRORS],
    lines: [c_int; ERRORS],
    functions: [*mut c_void; ERRORS],
    top: c_int,
    bottom: c_int,
}

/// An error queue that has been removed from its thread.
pub(super) struct ErrorQueue(Box<ErrorState>, &'static Libcrypto);

impl Libcrypto {
    /// `None` unless the library is of OpenSSL 3.
    ///
    /// # Safety
    /// The symbols must be OpenSSL's, and stay loaded once the result is installed.
    pub(in crate::sys) unsafe fn find(symbol: impl Fn(&CStr) -> Option<usize>) -> Option<Self> {
        // SAFETY: OpenSSL 3 gives the symbols these types.
        unsafe {
            let major: extern "C" fn() -> c_uint =
                transmute_copy(&symbol(c"OPENSSL_version_major")?);
            (major() == 3).then_some(Self {
                error_state: transmute_copy(&symbol(c"ERR_get_state")?),
                set_default_context: transmute_copy(&symbol(c"OSSL_LIB_CTX_set0_default")?),
                free: transmute_copy(&symbol(c"CRYPTO_free")?),
                error_key: OnceLock::new(),
            })
        }
    }

    pub(in crate::sys) fn install(self) {
        LIBCRYPTO.get_or_init(|| self);
    }

    #[inline]
    pub(super) fn get() -> Option<&'static Self> {
        LIBCRYPTO.get()
    }

    /// Gives the thread's default library context, and replaces it unless `context` is 0.
    pub(super) fn replace_default_context(&self, context: usize) -> usize {
        // SAFETY: 0 only asks. Any other was a default before, and libcrypto only stores it.
        unsafe {
            let old = (self.set_default_context)(0);
            if context == 0 || context == old { old } else { (self.set_default_context)(context) }
        }
    }

    /// Gives the thread's errors, and replaces them. `None` is an empty queue.
    pub(super) fn replace_errors(&'static self, queue: Option<ErrorQueue>) -> Option<ErrorQueue> {
        if queue.is_none() && !self.may_have_state() {
            return None;
        }
        // SAFETY: it gives null or this thread's state, which nothing else uses meanwhile.
        let Some(state) = (unsafe { (self.error_state)().as_mut() }) else { return queue };
        if queue.is_none() && state.top == state.bottom {
            return None;
        }
        // SAFETY: all zeros is how libcrypto makes an empty state.
        let mut queue = queue.unwrap_or_else(|| ErrorQueue(Box::new(unsafe { zeroed() }), self));
        swap(state, &mut queue.0);
        Some(queue)
    }

    /// Whether the thread may have an error state. Asking libcrypto would create one, whose cleanup
    /// can race with the process's exit. A call that does not use OpenSSL must not cause that.
    fn may_have_state(&'static self) -> bool {
        let key = self.error_key.get_or_init(|| {
            thread::Builder::new().spawn(|| self.find_error_key()).ok()?.join().ok()?
        });
        // SAFETY: both C libraries answer for any key below the limit, even a deleted one.
        key.is_none_or(|key| !unsafe { pthread_getspecific(key) }.is_null())
    }

    fn find_error_key(&self) -> Option<pthread_key_t> {
        // SAFETY: as above, and the others take no pointer.
        unsafe {
            let state = NonNull::new((self.error_state)())?.as_ptr().cast();
            let limit = libc::sysconf(libc::_SC_THREAD_KEYS_MAX).try_into().ok()?;
            (0..limit).find(|&key| pthread_getspecific(key) == state)
        }
    }
}

impl ErrorQueue {
    /// Gives the errors back to the thread, unless it has others.
    pub(super) fn restore_if_none(self) {
        let libcrypto = self.1;
        let newer = libcrypto.replace_errors(None);
        libcrypto.replace_errors(newer.or(Some(self)));
    }
}

impl Drop for ErrorQueue {
    fn drop(&mut self) {
        let ErrorState { data, data_flags, files, functions, .. } = *self.0;
        let data = data.into_iter().zip(data_flags).filter(|(_, flags)| flags & OWNS_DATA != 0);
        for text in data.map(|(text, _)| text).chain(files).chain(functions) {
            // SAFETY: it is null, or libcrypto allocated it for this state alone.
            unsafe { (self.1.free)(text, null(), 0) };
        }
    }
}
