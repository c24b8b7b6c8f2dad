//! How a job says when it should be resumed.

use std::ffi::{c_int, c_void};
#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd};
#[cfg(windows)]
use std::os::windows::io::{AsHandle, AsRawHandle, AsRawSocket, AsSocket};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};

use crate::sys::{self, api};

/// The status of an engine's last request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EngineStatus {
    /// Expect no callback. This is the default.
    Unsupported = 0,
    /// It has failed for good.
    Error = 1,
    /// It was submitted, and the callback will be called.
    Ok = 2,
    /// The engine is busy; resume the job to retry. Retries are delayed 1 ms after every 64.
    Again = 3,
}

/// The running job's wait context.
pub struct WaitContext(NonNull<sys::WaitCtx>);

impl WaitContext {
    /// Calls `action` with the context, if a job is running and has one.
    pub fn with<T>(action: impl FnOnce(&Self) -> T) -> Option<T> {
        // SAFETY: the job is null or running, and keeps its context for as long as it runs.
        let context = unsafe { (api().get_wait_ctx)((api().get_current_job)()) };
        NonNull::new(context).map(|context| action(&Self(context)))
    }

    /// Has the job resumed when `source` is readable. The context owns it from now on, and drops
    /// it when it is closed. Returns false, and drops it now, if the context is closed already.
    ///
    /// The address of `key` is what [`fd`](Self::fd) finds it by. To read from the source too,
    /// pass an `Arc` of it.
    #[cfg(unix)]
    pub fn set_fd<S: AsFd + Send + 'static>(&self, key: &'static u8, source: S) -> bool {
        self.set_source(key, source.as_fd().as_raw_fd(), source)
    }

    /// Has the job resumed when `source`, a pipe or an object such as an event, is readable or
    /// signalled. The context owns it from now on. Returns false if the context is closed already.
    #[cfg(windows)]
    pub fn set_fd<S: AsHandle + Send + 'static>(&self, key: &'static u8, source: S) -> bool {
        self.set_source(key, source.as_handle().as_raw_handle() as c_int, source)
    }

    /// As [`set_fd`](Self::set_fd), for a socket on any system.
    #[cfg(windows)]
    pub fn set_socket<S: AsSocket + Send + 'static>(&self, key: &'static u8, source: S) -> bool {
        self.set_source(key, source.as_socket().as_raw_socket() as c_int, source)
    }

    /// As [`set_fd`](Self::set_fd), for a socket on any system.
    #[cfg(unix)]
    pub fn set_socket<S: AsFd + Send + 'static>(&self, key: &'static u8, source: S) -> bool {
        self.set_fd(key, source)
    }

    fn set_source<S>(&self, key: &'static u8, fd: c_int, source: S) -> bool {
        unsafe extern "C" fn drop_source<S>(
            _: *mut sys::WaitCtx,
            _: *const c_void,
            _: c_int,
            source: *mut c_void,
        ) {
            // SAFETY: it is the box made below, and a cleanup routine runs once.
            let source = unsafe { Box::from_raw(source.cast::<S>()) };
            let _ = catch_unwind(AssertUnwindSafe(|| drop(source)));
        }

        let (context, key) = (self.0.as_ptr(), ptr::from_ref(key).cast());
        let source = Box::into_raw(Box::new(source)).cast();
        // SAFETY: the context is alive. The box goes to it, or else is dropped here.
        unsafe {
            let cleanup: sys::CleanupFn = drop_source::<S>;
            let is_set = (api().wait_ctx_set_wait_fd)(context, key, fd, source, Some(cleanup)) != 0;
            if !is_set {
                cleanup(context, key, fd, source);
            }
            is_set
        }
    }

    /// The newest fd that was set with this key.
    pub fn fd(&self, key: &'static u8) -> Option<c_int> {
        let (key, mut fd) = (ptr::from_ref(key).cast(), -1);
        // SAFETY: the context is alive, and the out-parameters are writable or null.
        (unsafe { (api().wait_ctx_get_fd)(self.0.as_ptr(), key, &mut fd, ptr::null_mut()) } != 0)
            .then_some(fd)
    }

    /// Whether the application has set a callback.
    pub fn has_callback(&self) -> bool {
        // SAFETY: the context is alive, and the out-parameters may be null.
        unsafe {
            (api().wait_ctx_get_callback)(self.0.as_ptr(), ptr::null_mut(), ptr::null_mut()) != 0
        }
    }

    /// Tells the application what became of a request.
    pub fn set_status(&self, status: EngineStatus) {
        // SAFETY: the context is alive.
        unsafe { (api().wait_ctx_set_status)(self.0.as_ptr(), status as c_int) };
    }

    /// The status as it was last set.
    pub fn status(&self) -> EngineStatus {
        // SAFETY: the context is alive.
        match unsafe { (api().wait_ctx_get_status)(self.0.as_ptr()) } {
            1 => EngineStatus::Error,
            2 => EngineStatus::Ok,
            3 => EngineStatus::Again,
            _ => EngineStatus::Unsupported,
        }
    }
}

/// Wakes a job from any thread, at any time; once the job has ended, that does nothing.
///
/// While a job has one, the driver waits for it instead of polling.
pub struct Waker(NonNull<sys::Waker>);

// SAFETY: the header lets any thread wake or free a waker.
unsafe impl Send for Waker {}
// SAFETY: as above; wake-ups are ordered by a lock.
unsafe impl Sync for Waker {}

impl Waker {
    /// A waker for the running job. `None` outside a job, or if it needs an fd and there is none.
    pub fn current() -> Option<Self> {
        NonNull::new((api().waker_new)()).map(Self)
    }

    /// Asks for the job to be resumed.
    pub fn wake(&self) {
        // SAFETY: the waker lives until this value is dropped.
        unsafe { (api().waker_wake)(self.0.as_ptr()) };
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        // SAFETY: this value owns the waker.
        unsafe { (api().waker_free)(self.0.as_ptr()) };
    }
}
