//! The libraries that are loaded.

use crate::sys::types::Library;

/// `dladdr` would wait for the loader's main lock, which a stalled call may hold.
#[cfg(target_os = "linux")]
pub(super) fn loaded() -> Vec<Library> {
    use std::ffi::{CStr, OsStr, c_int, c_void};
    use std::os::unix::ffi::OsStrExt;

    unsafe extern "C" fn add(info: *mut libc::dl_phdr_info, _: usize, all: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid record, with a name or null and with that many headers,
        // and the vector below.
        let (info, all, headers, path) = unsafe {
            let info = &*info;
            let headers = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            let path = (!info.dlpi_name.is_null()).then(|| CStr::from_ptr(info.dlpi_name));
            (info, &mut *all.cast::<Vec<Library>>(), headers, path.unwrap_or_default())
        };
        let base = info.dlpi_addr as usize;
        let ranges = |kind, flags| {
            let found = headers.iter().filter(move |it| it.p_type == kind);
            found.filter(move |it| it.p_flags & flags == flags).map(|it| {
                let start = base.wrapping_add(it.p_vaddr as usize);
                start..start.wrapping_add(it.p_memsz as usize)
            })
        };
        let code = ranges(libc::PT_LOAD, libc::PF_X).reduce(|first, last| first.start..last.end);
        all.push(Library {
            name: path.to_string_lossy().rsplit('/').next().unwrap_or_default().into(),
            path: match path.to_bytes() {
                b"" => "/proc/self/exe".into(),
                bytes => OsStr::from_bytes(bytes).into(),
            },
            base,
            code: code.unwrap_or_default(),
            unwind_index: ranges(libc::PT_GNU_EH_FRAME, 0).next().unwrap_or_default(),
            segments: ranges(libc::PT_LOAD, 0).collect(),
        });
        0
    }
    let mut all = Vec::new();
    // SAFETY: the function takes that vector.
    unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut all).cast()) };
    all
}

/// All code for macOS keeps frame pointers, which the unwinder follows where it knows no library.
#[cfg(not(target_os = "linux"))]
pub(super) fn loaded() -> Vec<Library> {
    Vec::new()
}
