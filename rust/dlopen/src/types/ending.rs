//! The outcome of a call, kept until TypeScript can take it.

use std::ffi::CString;

use super::signature::Signature;
use crate::sys::Errors;

/// How a call has ended.
pub(crate) enum Ending {
    Returned(Returned),
    /// A `noReturn` callback dropped its frames.
    Escaped,
    /// No thread could be started. Holds the OS error code.
    Refused(i32),
}

pub(crate) struct Returned {
    pub(crate) result: Vec<u64>,
    /// What the result points to, if it is a string.
    pub(crate) string: Option<CString>,
    pub(crate) errno: i32,
}

impl Returned {
    /// Takes a result as C returns. A string is copied, since the next call may overwrite it.
    ///
    /// # Safety
    /// The words must be a result of this signature.
    pub(crate) unsafe fn new(signature: &Signature, words: &[u64]) -> Self {
        let errors = Errors::get();
        let mut result = words[..signature.result_words()].to_vec();
        // SAFETY: the caller vouches for the result.
        let string = unsafe { signature.copy_string_result(&mut result) };
        errors.set();
        Self { result, string, errno: errors.errno() }
    }
}
