//! The description of a cooperative call that its caller provides.

use std::sync::OnceLock;

/// Identifies a call among those in progress on its thread.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CallId {
    /// The host that made the call, or [`JOB_BODIES`].
    pub owner: u32,
    /// The owner's number for it.
    pub number: u32,
}

/// What an abort does to a call's waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Abort {
    /// Each wait fails in a way that its manual page allows.
    Interrupt,
    /// Waits fail with `ECANCELED`.
    Force,
}

/// What [`run`](crate::run) needs to know of a call.
#[derive(Clone, Copy)]
pub struct Call {
    /// The call's id, for [`abort`](crate::abort) and [`forget`](crate::forget).
    pub id: CallId,
    /// What [`abort`](crate::abort) does. `None` if the call cannot be aborted, which makes its
    /// waits cheaper.
    pub abort: Option<Abort>,
    /// Whether the caller reads thread-local variables when the call returns. JavaScript cannot do
    /// that while the call is run forward, so such a call is run forward only as far as necessary.
    pub has_after: bool,
    /// Wraps each pause. It must run its argument once, and may save thread-local state meanwhile.
    pub around_pause: fn(&mut dyn FnMut()),
}

/// The host's callbacks for when code that cannot pause waits for a paused call.
pub struct Blocked {
    /// Runs its argument once, which resumes paused calls from inside the blocked code. Those calls
    /// must be able to tell that the event loop did not resume them. It may first
    /// [`forget`](crate::forget) calls whose memory is gone.
    pub around_forwarding: fn(&mut dyn FnMut()),
    /// Called when the blocked code holds no lock and can never get the one that it wants. If its
    /// call can be failed, this runs its argument and jumps out of C.
    pub refuse: fn(&mut dyn FnMut()),
}

/// The host's callbacks. No call is run forward until they are set.
pub static BLOCKED: OnceLock<Blocked> = OnceLock::new();

/// The owner of the calls that are the bodies of a job library's jobs. Cancelling one aborts it.
pub const JOB_BODIES: u32 = u32::MAX;

impl Call {
    /// Whether its owner is [`JOB_BODIES`].
    pub fn is_job_body(&self) -> bool {
        self.id.owner == JOB_BODIES
    }
}
