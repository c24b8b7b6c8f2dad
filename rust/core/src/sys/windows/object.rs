//! Events, semaphores, processes and whatever else is *signalled* rather than read.
//!
//! A wait takes the signal of a semaphore or an auto-reset event. It is given back at once, so that
//! the job finds it there, as it would a readable fd's bytes.

use std::ffi::c_void;
use std::os::windows::io::{AsRawHandle, BorrowedHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{
    HANDLE, INVALID_HANDLE_VALUE, NTSTATUS, WAIT_FAILED, WAIT_TIMEOUT,
};
use windows_sys::Win32::System::Threading::{
    INFINITE, RegisterWaitForSingleObject, ReleaseSemaphore, SetEvent, UnregisterWaitEx,
    WT_EXECUTEINWAITTHREAD, WT_EXECUTEONLYONCE, WaitForSingleObject,
};

use super::check;

#[derive(Default)]
#[repr(C)]
struct EventState {
    resets_itself: i32,
    is_signalled: i32,
}

windows_link::link!("ntdll.dll" "system" fn NtQueryEvent(event: HANDLE, class: u32, state: *mut EventState, size: u32, written: *mut u32) -> NTSTATUS);

/// `None` for anything but an event.
fn event_state(object: HANDLE) -> Option<EventState> {
    let (mut state, size) = (EventState::default(), size_of::<EventState>() as u32);
    // SAFETY: class 0 fills in this structure, and the system checks the handle.
    (unsafe { NtQueryEvent(object, 0, &mut state, size, ptr::null_mut()) } >= 0).then_some(state)
}

pub(super) fn is_signalled(object: HANDLE) -> io::Result<bool> {
    if let Some(state) = event_state(object) {
        return Ok(state.is_signalled != 0);
    }
    // SAFETY: the system checks the handle.
    match unsafe { WaitForSingleObject(object, 0) } {
        WAIT_FAILED => Err(io::Error::last_os_error()),
        WAIT_TIMEOUT => Ok(false),
        _ => {
            give_back(object);
            Ok(true)
        }
    }
}

fn give_back(object: HANDLE) {
    // SAFETY: the system checks the handle, and refuses to release what is no semaphore.
    unsafe {
        match event_state(object) {
            Some(state) => state.resets_itself != 0 && SetEvent(object) != 0,
            None => ReleaseSemaphore(object, 1, ptr::null_mut()) != 0,
        };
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
            give_back(target.object.as_raw_handle());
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
