/// All that crosses a switch from a fiber back to its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Step {
    /// The body paused.
    Paused,
    /// The body returned.
    Finished,
    /// The body ignored its cancellation, and will never run again.
    Abandoned,
}
