use std::ffi::{c_int, c_void};
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::sync::{LazyLock, OnceLock};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{GetLastError, HANDLE, NTSTATUS, SetLastError};
use windows_sys::Win32::System::Threading::{
    FLS_OUT_OF_INDEXES, FlsAlloc, FlsSetValue, GetCurrentProcess, GetCurrentThreadId, GetThreadId,
    THREAD_QUERY_LIMITED_INFORMATION, TLS_OUT_OF_INDEXES, TlsAlloc, TlsGetValue, TlsSetValue,
};

use super::c_runtime::RUNTIMES;
use super::check;

windows_link::link!("ntdll.dll" "system" fn RtlDllShutdownInProgress() -> u8);
windows_link::link!("ntdll.dll" "system" fn NtGetNextThread(process: HANDLE, thread: HANDLE, access: u32, attributes: u32, flags: u32, next: *mut HANDLE) -> NTSTATUS);

/// The calling thread's last error: `GetLastError`'s, and each runtime's `errno`. A runtime is
/// asked for its place each time, since it frees that before the jobs of an ending thread are
/// cancelled.
pub(crate) struct LastError([Option<extern "C" fn() -> *mut c_int>; 2]);

impl LastError {
    pub(crate) fn of_this_thread() -> Self {
        Self(RUNTIMES.each_ref().map(|runtime| runtime.as_ref().map(|it| it.errno)))
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> (u32, [c_int; 2]) {
        // SAFETY: each function gives a live place of this thread's.
        unsafe { (GetLastError(), self.0.map(|place| place.map_or(0, |place| *place()))) }
    }

    #[inline(always)]
    pub(crate) fn set(&self, (code, errnos): (u32, [c_int; 2])) {
        // SAFETY: as above.
        unsafe {
            for (place, errno) in self.0.into_iter().zip(errnos) {
                place.inspect(|place| *place() = errno);
            }
            SetLastError(code);
        }
    }
}

/// Tells the calling thread from all other living threads.
pub(crate) fn id() -> usize {
    // SAFETY: it takes no argument and cannot fail.
    unsafe { GetCurrentThreadId() as usize }
}

/// Whether the calling thread is the one that the process started with.
pub(crate) fn is_main() -> bool {
    static OLDEST: LazyLock<Option<usize>> = LazyLock::new(|| {
        let (access, mut first) = (THREAD_QUERY_LIMITED_INFORMATION, ptr::null_mut());
        // SAFETY: on success the call gives a new handle, to the process's oldest thread.
        unsafe {
            let status =
                NtGetNextThread(GetCurrentProcess(), ptr::null_mut(), access, 0, 0, &mut first);
            let first = (status >= 0).then(|| OwnedHandle::from_raw_handle(first))?;
            Some(GetThreadId(first.as_raw_handle()) as usize)
        }
    });
    // If unknown, assume that it is, since nothing is waited for when the main thread's isolate
    // ends.
    OLDEST.is_none_or(|oldest| oldest == id())
}

/// Has the C runtime call `handler` as the process ends. False if it cannot.
pub(crate) fn at_process_exit(handler: extern "C" fn()) -> bool {
    unsafe extern "C" {
        fn atexit(handler: extern "C" fn()) -> c_int;
    }
    // SAFETY: such a function cannot unwind, and this library is never unloaded.
    unsafe { atexit(handler) == 0 }
}

/// Called in place of a [`Key`]'s hook, on the thread that ends the process.
pub(super) static AT_PROCESS_EXIT: OnceLock<fn()> = OnceLock::new();

/// The destructor of a [`Key`]'s value, which runs when its thread ends.
pub(crate) trait ThreadEnd {
    /// # Safety
    /// `value` must be what the ending thread set.
    unsafe fn thread_ends(value: *const c_void);
}

/// One pointer per thread, which can be read without allocating or changing the last error.
pub(crate) struct Key {
    value: u32,
    /// Only fiber-local storage has a destructor, but a job may switch to a system fiber of its
    /// own.
    hook: u32,
}

impl Key {
    pub(crate) fn new<T: ThreadEnd>() -> io::Result<Self> {
        unsafe extern "system" fn hook<T: ThreadEnd>(value: *const c_void) {
            // SAFETY: the system passes the value that this thread set.
            unsafe {
                if RtlDllShutdownInProgress() != 0 {
                    AT_PROCESS_EXIT.get().inspect(|exiting| exiting());
                } else {
                    T::thread_ends(value);
                }
            }
        }
        // SAFETY: the hook is in a library that is never unloaded.
        let (value, hook) = unsafe { (TlsAlloc(), FlsAlloc(Some(hook::<T>))) };
        check((value != TLS_OUT_OF_INDEXES && hook != FLS_OUT_OF_INDEXES).into())?;
        Ok(Self { value, hook })
    }

    pub(crate) fn set(&self, value: *const c_void) -> io::Result<()> {
        // SAFETY: neither index is ever freed.
        unsafe {
            check(TlsSetValue(self.value, value))?;
            check(FlsSetValue(self.hook, value))
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> *const c_void {
        // SAFETY: the index is never freed.
        unsafe {
            let last_error = GetLastError();
            let value = TlsGetValue(self.value);
            SetLastError(last_error);
            value
        }
    }
}

/// Linux's number for the calling thread.
pub(crate) fn kernel_id() -> Option<i32> {
    None
}
