use std::ffi::{c_int, c_void};
use std::io;

/// The calling thread's `errno`, valid for as long as the thread lives.
pub(super) fn errno_location() -> *mut c_int {
    #[cfg(target_os = "linux")]
    use libc::__errno_location as location;
    #[cfg(not(target_os = "linux"))]
    use libc::__error as location;
    // SAFETY: it takes no argument and cannot fail.
    unsafe { location() }
}

/// Where the calling thread keeps its last error.
pub(crate) struct LastError(*mut c_int);

impl LastError {
    pub(crate) fn of_this_thread() -> Self {
        Self(errno_location())
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> c_int {
        // SAFETY: the place is this thread's, which a value that is not `Send` cannot leave.
        unsafe { *self.0 }
    }

    #[inline(always)]
    pub(crate) fn set(&self, errno: c_int) {
        // Comparing first is quicker than always writing.
        if self.get() != errno {
            crate::hint::unlikely();
            // SAFETY: as above.
            unsafe { *self.0 = errno };
        }
    }
}

/// Tells the calling thread from all other living threads.
#[cfg(not(test))]
pub(crate) fn id() -> usize {
    errno_location() as usize
}

/// Linux's number for the calling thread.
pub(crate) fn kernel_id() -> Option<i32> {
    #[cfg(target_os = "linux")]
    // SAFETY: it takes no argument and cannot fail.
    return Some(unsafe { libc::syscall(libc::SYS_gettid) } as i32);
    #[cfg(not(target_os = "linux"))]
    None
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

/// Has `exit` call `handler`, ahead of those that are registered so far. False if it cannot.
pub(crate) fn at_process_exit(handler: extern "C" fn()) -> bool {
    // SAFETY: such a function cannot unwind, and this library is never unloaded.
    unsafe { libc::atexit(handler) == 0 }
}

/// The destructor of a [`Key`]'s value, which runs when its thread ends.
pub(crate) trait ThreadEnd {
    /// # Safety
    /// `value` must be what the ending thread set.
    unsafe fn thread_ends(value: *const c_void);
}

/// One pointer per thread. Unlike a `thread_local!`, its destructor does not run in `exit()`,
/// and it can be read in a signal handler without allocating.
pub(crate) struct Key(libc::pthread_key_t);

impl Key {
    pub(crate) fn new<T: ThreadEnd>() -> io::Result<Self> {
        unsafe extern "C" fn hook<T: ThreadEnd>(value: *mut c_void) {
            // SAFETY: the system passes the value that this thread set.
            unsafe { T::thread_ends(value) };
        }
        let mut key = 0;
        // SAFETY: the pointer is to a live key, and the library is never unloaded.
        match unsafe { libc::pthread_key_create(&mut key, Some(hook::<T>)) } {
            0 => Ok(Self(key)),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    pub(crate) fn set(&self, value: *const c_void) -> io::Result<()> {
        // SAFETY: the key is never deleted.
        match unsafe { libc::pthread_setspecific(self.0, value) } {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> *const c_void {
        // SAFETY: the key is never deleted.
        unsafe { libc::pthread_getspecific(self.0) }
    }
}
