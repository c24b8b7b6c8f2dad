//! What is said when a job, or work that it offloaded, ends the process.

use std::ffi::c_char;

use crate::Body;

/// What a job is called in a crash report. It is only read while the job lives.
#[derive(Clone, Copy, Default)]
pub struct JobName {
    /// The address of its body, or 0 for no job.
    body: usize,
    /// The address of a C string that the job gave, or 0.
    #[allow(dead_code)]
    given: usize,
}

impl JobName {
    #[inline(always)]
    pub(crate) fn of(body: Body) -> Self {
        Self { body: body as usize, given: 0 }
    }

    pub(crate) fn given(self, name: *const c_char) -> Self {
        Self { body: self.body, given: name as usize }
    }
}
