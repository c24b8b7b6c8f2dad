//! Converts between `errno` and `Result`.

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

/// Converts the result of a call that has just returned, where a negative number means failure.
pub(super) fn check(returned: impl TryInto<usize>) -> Result<usize> {
    returned.try_into().map_err(|_| get())
}

/// Converts to C's convention: on failure, sets `errno` and returns -1.
pub(super) fn to_c<T: From<i8> + TryFrom<usize>>(outcome: Result<usize>) -> T {
    let outcome = outcome.and_then(|count| T::try_from(count).or(Err(libc::EOVERFLOW)));
    outcome.inspect_err(|&error| set(error)).unwrap_or(T::from(-1))
}
