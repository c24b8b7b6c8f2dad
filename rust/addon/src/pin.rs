//! Keeps this library loaded permanently. Node unloads an ending Worker's addons, although their
//! threads still run and C still holds their function pointers.

/// The linker flag `-z nodelete` already does this.
#[cfg(target_os = "linux")]
pub(crate) fn pin() -> bool {
    true
}

/// False if the system refused.
#[cfg(all(unix, not(target_os = "linux")))]
pub(crate) fn pin() -> bool {
    let flags = libc::RTLD_LAZY | libc::RTLD_LOCAL | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
    // SAFETY: all zeros is a valid `Dl_info`. Its path is this library's, which is loaded already.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(pin as *const _, &mut info) != 0
            && !libc::dlopen(info.dli_fname, flags).is_null()
    }
}

/// False if the system refused.
#[cfg(windows)]
pub(crate) fn pin() -> bool {
    use windows_sys::Win32::System::LibraryLoader::{
        GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
    };

    let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    // SAFETY: with these flags the name is any address of the library, at which nothing is read.
    unsafe { GetModuleHandleExW(flags, pin as *const u16, &mut std::ptr::null_mut()) != 0 }
}
