//! How large stacks are.

/// The size of a stack when nobody asks for another.
pub const DEFAULT_STACK_SIZE: usize = 256 * 1024;
/// The smallest stack: a signal frame and the dynamic linker alone can take half of it.
pub const MIN_STACK_SIZE: usize = 16 * 1024;
/// The largest stack that can be asked for.
pub const MAX_STACK_SIZE: usize = 1024 * 1024 * 1024;
/// Wide enough that a C frame built without stack probes rarely steps over it.
pub(crate) const GUARD_SIZE: usize = 64 * 1024;
