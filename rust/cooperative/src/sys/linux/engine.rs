//! Runs blocking work on the offload engine.

use fermata_extension::{Stopped, offload};

use super::scope::Scope;

/// `None` if the engine is unavailable, in which case the plain call has to block.
///
/// # Safety
/// `work` and its result must be sound to send to another thread, while this call is paused.
pub(super) unsafe fn on_engine<T>(scope: &Scope, work: impl FnOnce() -> T) -> Option<T> {
    struct Sent<T>(T);
    // SAFETY: the caller vouches for both of the values that are wrapped.
    unsafe impl<T> Send for Sent<T> {}

    let work = Sent(work);
    match scope.around_pause(|| offload(move || Sent({ work }.0()))) {
        Ok(result) => Some(result.0),
        Err(Stopped::EngineFailed) => None,
        Err(Stopped::Cancelled) => {
            scope.heed_cancellation();
            None
        }
    }
}
