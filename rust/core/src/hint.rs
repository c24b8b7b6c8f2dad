//! Hints to the compiler.

/// Tells the compiler to lay a branch out of the way.
#[cold]
#[inline(always)]
pub(crate) fn unlikely() {}
