//! The function table of `fermata.h`, which documents it, for what the safe API does not cover.
#![allow(missing_docs)]

use std::ffi::{c_char, c_int, c_void};
use std::sync::atomic::{AtomicPtr, Ordering};

use crate::PollFd;

pub const API_VERSION: u32 = 2;

#[repr(C)]
pub struct Job([u8; 0]);
#[repr(C)]
pub struct WaitCtx([u8; 0]);
#[repr(C)]
pub struct Waker([u8; 0]);

pub type JobFn = unsafe extern "C" fn(*mut c_void) -> c_int;
pub type CallbackFn = unsafe extern "C" fn(*mut c_void) -> c_int;
pub type CleanupFn = unsafe extern "C" fn(*mut WaitCtx, *const c_void, c_int, *mut c_void);
pub type WorkFn = unsafe extern "C" fn(*mut c_void);
pub type StackAllocFn = unsafe extern "C" fn(*mut usize) -> *mut c_void;
pub type StackFreeFn = unsafe extern "C" fn(*mut c_void);

/// An entry is safe to call only if it has no precondition. The others have those of `fermata.h`,
/// and any that are given here.
///
/// ```no_run
/// let api = fermata_extension::sys::api();
/// let is_in_job = !(api.get_current_job)().is_null();
/// ```
#[repr(C)]
#[rustfmt::skip]
pub struct Api {
    pub version: u32,
    pub pause_jump: usize,
    /// # Safety
    /// It allocates and frees stacks with the thread's allocator, which must be sound to call here.
    ///
    /// ```compile_fail,E0133
    /// (fermata_extension::sys::api().init_thread)(0, 0);
    /// ```
    pub init_thread: unsafe extern "C" fn(usize, usize) -> c_int,
    /// # Safety
    /// As for [`init_thread`](Self::init_thread).
    ///
    /// ```compile_fail,E0133
    /// (fermata_extension::sys::api().cleanup_thread)();
    /// ```
    pub cleanup_thread: unsafe extern "C" fn(),
    pub start_job: unsafe extern "C" fn(*mut *mut Job, *mut WaitCtx, *mut c_int, Option<JobFn>, *mut c_void, usize) -> c_int,
    /// # Safety
    /// A job that keeps pausing once it is cancelled is abandoned, and its stack is freed with no
    /// destructor run. After a result of 0, call [`pin_stack`](Self::pin_stack) before the next
    /// pause, unless nothing else points into the stack. [`pause`](crate::pause) does that. The
    /// same holds when `offload` or `poll` fails.
    ///
    /// ```compile_fail,E0133
    /// (fermata_extension::sys::api().pause_job)();
    /// ```
    pub pause_job: unsafe extern "C" fn() -> c_int,
    pub get_current_job: extern "C" fn() -> *mut Job,
    pub get_wait_ctx: unsafe extern "C" fn(*mut Job) -> *mut WaitCtx,
    pub block_pause: extern "C" fn(),
    /// # Safety
    /// Whoever blocked pausing may rely on no other job running. The block must be the caller's
    /// own, as that of a [`PauseBlock`](crate::PauseBlock) is, or no other job may run until it is
    /// restored.
    ///
    /// ```compile_fail,E0133
    /// (fermata_extension::sys::api().unblock_pause)();
    /// ```
    pub unblock_pause: unsafe extern "C" fn(),
    pub is_capable: extern "C" fn() -> c_int,
    pub set_mem_functions: unsafe extern "C" fn(Option<StackAllocFn>, Option<StackFreeFn>) -> c_int,
    pub get_mem_functions: unsafe extern "C" fn(*mut Option<StackAllocFn>, *mut Option<StackFreeFn>),
    pub wait_ctx_new: extern "C" fn() -> *mut WaitCtx,
    pub wait_ctx_free: unsafe extern "C" fn(*mut WaitCtx),
    pub wait_ctx_set_wait_fd: unsafe extern "C" fn(*mut WaitCtx, *const c_void, c_int, *mut c_void, Option<CleanupFn>) -> c_int,
    pub wait_ctx_get_fd: unsafe extern "C" fn(*mut WaitCtx, *const c_void, *mut c_int, *mut *mut c_void) -> c_int,
    pub wait_ctx_get_all_fds: unsafe extern "C" fn(*mut WaitCtx, *mut c_int, *mut usize) -> c_int,
    pub wait_ctx_get_changed_fds: unsafe extern "C" fn(*mut WaitCtx, *mut c_int, *mut usize, *mut c_int, *mut usize) -> c_int,
    pub wait_ctx_clear_fd: unsafe extern "C" fn(*mut WaitCtx, *const c_void) -> c_int,
    pub wait_ctx_set_callback: unsafe extern "C" fn(*mut WaitCtx, Option<CallbackFn>, *mut c_void) -> c_int,
    pub wait_ctx_get_callback: unsafe extern "C" fn(*mut WaitCtx, *mut Option<CallbackFn>, *mut *mut c_void) -> c_int,
    pub wait_ctx_set_status: unsafe extern "C" fn(*mut WaitCtx, c_int) -> c_int,
    pub wait_ctx_get_status: unsafe extern "C" fn(*mut WaitCtx) -> c_int,
    pub can_pause: extern "C" fn() -> c_int,
    pub get_args_size: extern "C" fn() -> usize,
    pub set_output: unsafe extern "C" fn(*const c_void, usize) -> c_int,
    pub set_error: unsafe extern "C" fn(*const c_char) -> c_int,
    pub offload: unsafe extern "C" fn(WorkFn, *mut c_void) -> c_int,
    pub waker_new: extern "C" fn() -> *mut Waker,
    pub waker_wake: unsafe extern "C" fn(*mut Waker),
    pub waker_free: unsafe extern "C" fn(*mut Waker),
    pub pin_stack: extern "C" fn(),
    pub set_job_name: unsafe extern "C" fn(*const c_char),
    pub exit_job: unsafe extern "C" fn(c_int) -> c_int,
    pub poll: unsafe extern "C" fn(*mut PollFd, usize, c_int) -> c_int,
}

/// Where `loadJobs` leaves the table. Safe code cannot write to it:
///
/// ```compile_fail,E0616
/// let _ = &fermata_extension::sys::TABLE.0;
/// ```
#[repr(transparent)]
pub struct Slot(AtomicPtr<Api>);

#[doc(hidden)]
pub static TABLE: Slot = Slot(AtomicPtr::new(std::ptr::null_mut()));

/// The function table.
///
/// # Panics
/// If the library has not been loaded by `loadJobs`.
#[inline]
pub fn api() -> &'static Api {
    // SAFETY: the cell holds null, or a static of a library that is never unloaded.
    unsafe { TABLE.0.load(Ordering::Acquire).as_ref() }
        .expect("load this library with loadJobs() before calling into Fermata")
}
