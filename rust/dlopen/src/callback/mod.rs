//! C function pointers whose handlers are in TypeScript.

pub(crate) mod answer;
pub(crate) mod channel;
pub(crate) mod event_queue;
pub(crate) mod fire;
pub(crate) mod pausing;
pub(crate) mod registration;
mod thunks;
