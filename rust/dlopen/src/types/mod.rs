//! C's types, and calls by them.

pub(crate) mod callee;
pub(crate) mod ending;
mod interface;
pub(crate) mod signature;
