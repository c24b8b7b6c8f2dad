//! Events, semaphores, processes and whatever else is *signalled* rather than read.
//!
//! A wait consumes the signal of a semaphore or an auto-reset event, and a wait that is cancelled
//! at that moment loses it. So those objects are only queried, which leaves the signal for the job.

use std::ffi::c_void;
use std::os::windows::io::{AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{
    DuplicateHandle, HANDLE, INVALID_HANDLE_VALUE, NTSTATUS, STATUS_ACCESS_DENIED, WAIT_FAILED,
    WAIT_TIMEOUT,
};
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, INFINITE, RegisterWaitForSingleObject, UnregisterWaitEx,
    WT_EXECUTEINWAITTHREAD, WT_EXECUTEONLYONCE, WaitForSingleObject,
};

use super::check;

/// The right to ask, which has this value for both events and semaphores.
const QUERY_STATE: u32 = 1;

type Query = unsafe extern "system" fn(HANDLE, u32, *mut [i32; 2], u32, *mut u32) -> NTSTATUS;

windows_link::link!("ntdll.dll" "system" fn NtQueryEvent(event: HANDLE, class: u32, state: *mut [i32; 2], size: u32, written: *mut u32) -> NTSTATUS);
windows_link::link!("ntdll.dll" "system" fn NtQuerySemaphore(semaphore: HANDLE, class: u32, state: *mut [i32; 2], size: u32, written: *mut u32) -> NTSTATUS);

struct State {
    is_signalled: bool,
    is_taken_by_waits: bool,
}

/// `None` for anything but an event or a semaphore.
fn state_of(object: HANDLE) -> io::Result<Option<State>> {
    Ok(match ask(NtQueryEvent, object)? {
        Some([resets_itself, is_set]) => {
            Some(State { is_signalled: is_set != 0, is_taken_by_waits: resets_itself != 0 })
        }
        None => ask(NtQuerySemaphore, object)?
            .map(|[count, _most]| State { is_signalled: count > 0, is_taken_by_waits: true }),
    })
}

/// `None` for an object of another type.
fn ask(query: Query, object: HANDLE) -> io::Result<Option<[i32; 2]>> {
    let mut answer = [0; 2];
    // SAFETY: the system checks each handle. Class 0 fills in two integers, and the duplicate
    // belongs to nobody else.
    unsafe {
        let mut status = query(object, 0, &mut answer, 8, ptr::null_mut());
        if status == STATUS_ACCESS_DENIED {
            let (process, mut copy) = (GetCurrentProcess(), ptr::null_mut());
            check(DuplicateHandle(process, object, process, &mut copy, QUERY_STATE, 0, 0))?;
            let copy = OwnedHandle::from_raw_handle(copy);
            status = query(copy.as_raw_handle(), 0, &mut answer, 8, ptr::null_mut());
        }
        Ok((status >= 0).then_some(answer))
    }
}

pub(super) fn is_taken_by_waits(object: HANDLE) -> io::Result<bool> {
    Ok(state_of(object)?.is_some_and(|state| state.is_taken_by_waits))
}

pub(super) fn is_signalled(object: HANDLE) -> io::Result<bool> {
    if let Some(state) = state_of(object)? {
        return Ok(state.is_signalled);
    }
    // SAFETY: the system checks the handle.
    match unsafe { WaitForSingleObject(object, 0) } {
        WAIT_FAILED => Err(io::Error::last_os_error()),
        outcome => Ok(outcome != WAIT_TIMEOUT),
    }
}

/// Has the system's own threads call a function once, when an object is signalled.
pub(super) struct Wait {
    registration: HANDLE,
    _target: Box<Target>,
}

struct Target {
    /// A handle of its own, since one that is closed during a wait has undefined effects.
    object: OwnedHandle,
    signalled: Box<dyn Fn() + Send + Sync>,
}

impl Wait {
    pub(super) fn new(
        object: HANDLE,
        signalled: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        unsafe extern "system" fn call(target: *mut c_void, _has_timed_out: bool) {
            // SAFETY: the `Wait` keeps the target until no call is running or can start.
            let target = unsafe { &*target.cast::<Target>() };
            (target.signalled)();
        }
        let flags = WT_EXECUTEONLYONCE | WT_EXECUTEINWAITTHREAD;
        let mut registration = ptr::null_mut();
        // SAFETY: the system checks the handle as it is copied, and the target outlives the wait.
        unsafe {
            let object = BorrowedHandle::borrow_raw(object).try_clone_to_owned()?;
            let target = Box::new(Target { object, signalled: Box::new(signalled) });
            let (object, data) = (target.object.as_raw_handle(), (&raw const *target).cast());
            check(RegisterWaitForSingleObject(
                &mut registration,
                object,
                Some(call),
                data,
                INFINITE,
                flags,
            ))?;
            Ok(Self { registration, _target: target })
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        // SAFETY: the registration is live. This form waits for a running call, and cannot fail.
        unsafe { UnregisterWaitEx(self.registration, INVALID_HANDLE_VALUE) };
    }
}
