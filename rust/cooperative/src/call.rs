//! What the maker of a cooperative call says about it.

use std::sync::OnceLock;

/// Names a call among those under way on its thread.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CallId {
    /// Who has made it.
    pub owner: u32,
    /// The owner's number for it.
    pub number: u32,
}

/// What an abort does to a call's waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Abort {
    /// Each gives only what its manual page allows.
    Interrupt,
    /// They fail with `ECANCELED`.
    Force,
}

/// What [`run`](crate::run) needs to know of a call.
#[derive(Clone, Copy)]
pub struct Call {
    /// Its name for [`abort`](crate::abort) and [`forget`](crate::forget).
    pub id: CallId,
    /// What [`abort`](crate::abort) does, if it may come. A call that is spared it waits more cheaply.
    pub abort: Option<Abort>,
    /// Whether its maker reads thread-local variables as it returns. Nobody can do that while it is
    /// run forward, so that is done only as far as another needs it.
    pub has_after: bool,
    /// Runs each pause, once, and may set aside thread-local state meanwhile.
    pub around_pause: fn(&mut dyn FnMut()),
}

/// What is asked of the event loop's owner when code that cannot pause waits for a paused call.
pub struct Blocked {
    /// Runs its argument once, which resumes paused calls beneath that code. They must find that
    /// the event loop has not resumed them. It may first [`forget`](crate::forget) those whose memory is gone.
    pub around_forwarding: fn(&mut dyn FnMut()),
    /// Told that the code, which holds no lock itself, can never have the one that it wants. If
    /// the code's call can be made to fail, it runs its argument and jumps out of C.
    pub refuse: fn(&mut dyn FnMut()),
}

/// No call is run forward until it is set.
pub static BLOCKED: OnceLock<Blocked> = OnceLock::new();

/// The owner of the calls that are the bodies of a job library's jobs. Cancelling one aborts it.
pub const JOB_BODIES: u32 = u32::MAX;

impl Call {
    /// Whether its owner is [`JOB_BODIES`].
    pub fn is_job_body(&self) -> bool {
        self.id.owner == JOB_BODIES
    }
}
