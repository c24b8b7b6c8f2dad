//! Switching between a thread's own stack and a fiber's.
//!
//! A profiler may take a backtrace at any instruction. corosensei switches in inline assembly,
//! which cannot say how to unwind it, so the two usual processors have a switch of their own.
//! corosensei serves the rest. Both give one `Context`:
//!
//! - `new(stack)` takes the stack.
//! - `restart(entry, data)` forgets any frames, and has the next `resume` call `entry(data)`.
//! - `resume()` runs the fiber until it calls `suspend(step)`, and gives that step.
//!
//! A context must not move once it has been started.

mod float;
mod step;

#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), path = "portable.rs")]
mod context;

pub(crate) use context::Context;
pub(crate) use float::FloatSettings;
pub use step::Step;

/// The outermost function of a fiber.
pub(crate) type Entry = unsafe extern "C" fn(data: *const ()) -> !;
