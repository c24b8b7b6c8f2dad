use std::{fmt, io};

use crate::stack::{MAX_STACK_SIZE, MIN_STACK_SIZE};

/// Why a pool refused a call.
#[derive(Debug)]
pub enum Error {
    /// Every job of the pool is in use. The call may be tried again.
    NoJobs,
    /// The host allocates the stacks, and must first give the pool one of this size.
    NeedsStack(usize),
    /// The call was made from inside a job.
    OnFiber,
    /// The pool cannot change while this many jobs are unfinished.
    JobsOutstanding(usize),
    /// More jobs were asked for up front than the pool may hold.
    InitAboveMax,
    /// A stack of this size cannot be asked for.
    BadStackSize(usize),
    /// The allocator cannot change once a stack has been allocated.
    AllocatorInUse,
    /// A stack could not be allocated, for this reason. There may be one later.
    Stack(String),
    /// A custom allocator's block cannot be a stack, for this reason.
    BadStack(String),
    /// There is no memory for a copy of this many bytes.
    OutOfMemory(usize),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoJobs => write!(f, "every job of the pool is in use"),
            Self::NeedsStack(size) => write!(f, "the pool has no idle stack of {size} bytes"),
            Self::OnFiber => write!(f, "the call was made from inside a native job"),
            Self::JobsOutstanding(count) => {
                write!(f, "{count} job(s) are unfinished; finish or cancel them first")
            }
            Self::InitAboveMax => write!(f, "initSize is above maxSize"),
            Self::BadStackSize(size) => {
                write!(f, "stackSize {size} is not from {MIN_STACK_SIZE} to {MAX_STACK_SIZE}")
            }
            Self::AllocatorInUse => write!(
                f,
                "this thread has already allocated a stack; set the allocator before its first job"
            ),
            Self::Stack(reason) | Self::BadStack(reason) => {
                write!(f, "no stack could be allocated: {reason}")
            }
            Self::OutOfMemory(size) => write!(f, "there is no memory for {size} bytes"),
        }
    }
}

impl std::error::Error for Error {}

impl Error {
    pub(crate) fn stack(cause: io::Error) -> Self {
        Self::Stack(cause.to_string())
    }
}
