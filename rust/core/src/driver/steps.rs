//! What the driver has yet to do, and what it asks of its host.

use super::watches::{Cause, Watcher};

/// What the host must do about a slot or a context, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    /// A job has returned this result, and its slot is closed.
    Finished(u32, i32),
    /// A slot's wait is over.
    Ready(u32),
    /// A slot's wait has [failed](super::Driver::take_error).
    Failed(u32),
    /// The engine has finished with a cancelled job, which must be cancelled again.
    Drained(u32),
    /// A context's callback was fired.
    Callback(u32),
    /// A context is to be closed.
    Close(u32),
    /// The diagnostics have a notice.
    Notice,
}

/// What the driver has yet to do. A step may have become pointless by the time that it is taken.
#[derive(Clone, Copy)]
pub(super) enum Step {
    /// Find out what a slot that has begun to wait is waiting for.
    Enlist(u32),
    /// Check a context's readiness.
    Look(u32),
    /// Tell a watcher about its fd or its timer.
    Prompt(Watcher, Cause),
    /// End a slot's wait.
    Release(u32),
}
