//! Switching between a thread's own stack and a fiber's, which corosensei does.

mod bounds;
mod context;
mod float;
mod frames;
mod step;

pub(crate) use context::Context;
pub(crate) use float::FloatSettings;
pub use step::Step;
