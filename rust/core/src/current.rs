//! What a body can do to its own job. Outside a job, these do nothing.

use std::io;

use crate::Fiber;
use crate::sys::Local;
use crate::wait::Waker;

/// Calls `action` with the running job, if there is one.
#[inline(always)]
pub fn with<T>(action: impl FnOnce(&Fiber) -> T) -> Option<T> {
    // SAFETY: this frame is on the running fiber's stack, so it runs only while the fiber lives.
    unsafe { Local::get().running.get().cast::<Fiber>().as_ref() }.map(action)
}

/// Returns to whoever resumed the job, until it is resumed again. False if it is cancelled.
#[inline(always)]
pub fn pause() -> bool {
    with(
        #[inline(always)]
        |fiber| fiber.pause(),
    )
    .unwrap_or(true)
}

/// Makes [`pause`] return at once, until a matching [`unblock_pause`].
pub fn block_pause() {
    with(|fiber| fiber.blocks.set(fiber.blocks.get().saturating_add(1)));
}

/// Undoes one [`block_pause`].
pub fn unblock_pause() {
    with(|fiber| fiber.blocks.set(fiber.blocks.get().saturating_sub(1)));
}

/// Whether a job is running with pausing not blocked.
pub fn can_pause() -> bool {
    with(|fiber| fiber.blocks.get() == 0).unwrap_or(false)
}

/// Replaces the job's output. False outside a job or without memory.
pub fn set_output(bytes: &[u8]) -> bool {
    let mut output = Vec::new();
    if output.try_reserve_exact(bytes.len()).is_err() {
        return false;
    }
    output.extend_from_slice(bytes);
    with(|fiber| fiber.with_extras(|extras| extras.output = Some(output))).is_some()
}

/// Makes the job fail with this message when its body returns. False outside a job.
pub fn set_error(message: String) -> bool {
    with(|fiber| fiber.with_extras(|extras| extras.error = Some(message))).is_some()
}

/// A waker for the job. `None` outside a job, or for one with no wait context.
pub fn waker() -> io::Result<Option<Waker>> {
    let sleeper = with(|fiber| {
        fiber.wait_context();
        fiber.sleeper()
    });
    Ok(sleeper.transpose()?.flatten().map(Waker::new))
}
