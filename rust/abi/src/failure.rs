//! Errors that are passed to TypeScript.

use fermata_core::Error;
use fermata_core::driver::WaitError;

pub(crate) type Result<T = i32> = std::result::Result<T, Failure>;

/// A `FermataErrorCode`, a colon and a message.
pub(crate) struct Failure(pub(crate) String);

impl Failure {
    #[cold]
    pub(crate) fn new(code: &str, message: impl std::fmt::Display) -> Self {
        Self(format!("{code}:{message}"))
    }

    #[cold]
    pub(crate) fn stale(kind: &str, handle: u32) -> Self {
        Self::new("INTERNAL", format_args!("{kind} handle {handle} is stale"))
    }
}

impl From<WaitError> for Failure {
    fn from(error: WaitError) -> Self {
        let code = match error {
            WaitError::Engine => "ENGINE_FAILED",
            WaitError::BadFd(..) => "BAD_FD",
            WaitError::NoThread(_) => "OUT_OF_RESOURCES",
        };
        Self::new(code, error)
    }
}

impl From<Error> for Failure {
    #[cold]
    fn from(error: Error) -> Self {
        let code = match error {
            Error::JobsOutstanding(_) => "JOBS_OUTSTANDING",
            Error::AllocatorInUse => "ALLOCATOR_IN_USE",
            Error::Stack(_) | Error::BadStack(_) => "STACK_ALLOCATION_FAILED",
            Error::OutOfMemory(_) => "OUT_OF_RESOURCES",
            // TypeScript checks for these first, or receives them as statuses.
            Error::NoJobs
            | Error::NeedsStack(_)
            | Error::OnFiber
            | Error::InitAboveMax
            | Error::BadStackSize(_) => "INTERNAL",
        };
        Self::new(code, error)
    }
}
