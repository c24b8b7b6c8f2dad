use std::ffi::{c_int, c_void};
use std::io;

/// The calling thread's `errno`, valid for as long as the thread lives.
pub(crate) fn errno_location() -> *mut c_int {
    #[cfg(target_os = "linux")]
    use libc::__errno_location as location;
    #[cfg(not(target_os = "linux"))]
    use libc::__error as location;
    // SAFETY: it takes no argument and cannot fail.
    unsafe { location() }
}

/// Tells the calling thread from all other living threads.
#[cfg(not(test))]
pub(crate) fn id() -> usize {
    errno_location() as usize
}

/// Whether the calling thread is the one that the process started with.
pub(crate) fn is_main() -> bool {
    // SAFETY: none of these takes a pointer or can fail.
    unsafe {
        #[cfg(target_os = "linux")]
        return libc::syscall(libc::SYS_gettid) == libc::getpid().into();
        #[cfg(not(target_os = "linux"))]
        return libc::pthread_main_np() != 0;
    }
}

/// One pointer per thread. Unlike a `thread_local!`, its destructor does not run in `exit()`,
/// and it can be read in a signal handler without allocating.
pub(crate) struct Key(libc::pthread_key_t);

impl Key {
    pub(crate) fn new(at_thread_exit: unsafe extern "C" fn(*mut c_void)) -> io::Result<Self> {
        let mut key = 0;
        // SAFETY: the pointer is to a live key, and the library is never unloaded.
        match unsafe { libc::pthread_key_create(&mut key, Some(at_thread_exit)) } {
            0 => Ok(Self(key)),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    pub(crate) fn set(&self, value: *const c_void) {
        // SAFETY: the key is never deleted.
        unsafe { libc::pthread_setspecific(self.0, value) };
    }

    pub(crate) fn get(&self) -> *const c_void {
        // SAFETY: the key is never deleted.
        unsafe { libc::pthread_getspecific(self.0) }
    }
}
