/// Writes to the standard error without a lock or a buffer. Nothing can be done if that fails.
pub(crate) fn write_error(line: &[u8]) {
    // SAFETY: the pointer and length are a slice's.
    unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
}
