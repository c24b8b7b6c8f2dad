//! Reads an export's buffer arguments.

/// # Safety
/// `start` must hold `len` bytes, unless `len` is 0.
pub(crate) unsafe fn buffer<'a>(start: *const u8, len: u32) -> &'a [u8] {
    match len {
        0 => &[],
        // SAFETY: the caller vouches for the bytes.
        _ => unsafe { std::slice::from_raw_parts(start, len as usize) },
    }
}
