//! The loader's functions, by which redirection follows a library to its plugins, and to the
//! functions that it looks up. They do so on every thread, since a call may use the result later.

use std::arch::naked_asm;
use std::ffi::{CStr, c_char, c_void};

use crate::sys::system::hook::Hook;
use crate::sys::system::redirect::{call_as, follow_handle, follow_symbol, loads, rebind_plugin};
use crate::sys::system::{own_code, scope};

pub(super) static HOOKS: &[&Hook] = &[&DLOPEN, &DLSYM, &DLVSYM, &DLCLOSE];

/// Defines hooks whose bodies get three arguments, and then the address that they were called from.
macro_rules! hooks_with_caller {
    ($($hook:ident: $name:ident => $body:ident;)*) => {$(
        static $hook: Hook = Hook::new(concat!(stringify!($name), "\0"), $name as *const ());

        #[unsafe(naked)]
        unsafe extern "C-unwind" fn $name() {
            #[cfg(target_arch = "x86_64")]
            naked_asm!("mov rcx, [rsp]", "jmp {}", sym $body);
            #[cfg(target_arch = "aarch64")]
            naked_asm!("mov x3, x30", "b {}", sym $body);
        }
    )*};
}

hooks_with_caller! {
    DLOPEN: dlopen => open;
    DLSYM: dlsym => look_up;
    DLVSYM: dlvsym => look_up_version;
    DLCLOSE: dlclose => close;
}

/// Used where the caller's identity does not matter, which keeps backtraces complete.
const ANYONE: usize = 0;

/// Constructors run under the loader's lock, which other threads need, so they do not pause.
unsafe extern "C-unwind" fn open(
    path: *const c_char,
    flags: usize,
    _: usize,
    caller: usize,
) -> *mut c_void {
    // SAFETY: it is the library's own call, with a C string or null, and gives a handle or null.
    unsafe {
        let text = if path.is_null() { &[] } else { CStr::from_ptr(path).to_bytes() };
        let named = if text.contains(&b'/') && !text.contains(&b'$') { ANYONE } else { caller };
        let mark = loads();
        let plain = || call_as(named, DLOPEN.next(), [path as usize, flags, 0]);
        let handle = without_pausing(plain) as *mut c_void;
        if !handle.is_null() {
            rebind_plugin(handle, caller, mark);
            follow_handle(handle);
        }
        handle
    }
}

/// Destructors also run under the loader's lock, so they do not pause either.
unsafe extern "C-unwind" fn close(handle: usize) -> usize {
    // SAFETY: it is the library's own call.
    without_pausing(|| unsafe { call_as(ANYONE, DLCLOSE.next(), [handle, 0, 0]) })
}

unsafe extern "C-unwind" fn look_up(handle: usize, name: usize, _: usize, caller: usize) -> usize {
    // SAFETY: it is the library's own call.
    follow_symbol(unsafe { call_as(caller, DLSYM.next(), [handle, name, 0]) })
}

unsafe extern "C-unwind" fn look_up_version(
    handle: usize,
    name: usize,
    version: usize,
    caller: usize,
) -> usize {
    // SAFETY: it is the library's own call.
    follow_symbol(unsafe { call_as(caller, DLVSYM.next(), [handle, name, version]) })
}

fn without_pausing<T>(action: impl FnOnce() -> T) -> T {
    if scope::is_in_job() { own_code::without_pausing(action) } else { action() }
}
