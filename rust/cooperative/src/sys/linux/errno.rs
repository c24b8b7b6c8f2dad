//! Between C's way of failing and Rust's.

use std::ffi::c_int;

/// The error is a value of `errno`.
pub(super) type Result<T> = std::result::Result<T, c_int>;

pub(super) fn get() -> c_int {
    // SAFETY: the location is this thread's, for as long as it lives.
    unsafe { *libc::__errno_location() }
}

pub(super) fn set(value: c_int) {
    // SAFETY: as above.
    unsafe { *libc::__errno_location() = value };
}

/// The outcome of a call that has just returned this, and that fails with a negative number.
pub(super) fn check(returned: impl TryInto<usize>) -> Result<usize> {
    returned.try_into().map_err(|_| get())
}

/// What a function returns that gives -1 and sets `errno` when it fails.
pub(super) fn to_c<T: From<i8> + TryFrom<usize>>(outcome: Result<usize>) -> T {
    let outcome = outcome.and_then(|count| T::try_from(count).or(Err(libc::EOVERFLOW)));
    outcome.inspect_err(|&error| set(error)).unwrap_or(T::from(-1))
}
