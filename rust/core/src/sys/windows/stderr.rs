use std::ptr;

use windows_sys::Win32::Storage::FileSystem::WriteFile;
use windows_sys::Win32::System::Console::{GetStdHandle, STD_ERROR_HANDLE};

/// Writes to the standard error without a lock or a buffer. Nothing can be done if that fails.
pub(crate) fn write_error(line: &[u8]) {
    // SAFETY: the pointer and length are a slice's.
    unsafe {
        let (error, len) = (GetStdHandle(STD_ERROR_HANDLE), line.len() as u32);
        WriteFile(error, line.as_ptr(), len, &mut 0, ptr::null_mut());
    }
}
