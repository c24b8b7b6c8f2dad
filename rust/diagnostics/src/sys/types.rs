//! The types that all systems share.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux tells all of it"))]

use std::ops::Range;
use std::time::Duration;

/// How much memory is read at once. No system has smaller pages.
pub(crate) const PAGE: usize = 4096;

#[derive(Default)]
pub(crate) struct Symbol {
    pub(crate) function: Option<String>,
    /// The file and line number.
    pub(crate) line: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum RunState {
    #[default]
    Unknown,
    Asleep,
    /// Running, ready to run, or stopped.
    Other,
}

/// A thread's state, and its totals so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub(crate) state: RunState,
    pub(crate) computed: Duration,
    /// Ready to run, and waiting for a processor.
    pub(crate) starved: Duration,
}

#[derive(Clone, Copy)]
pub(crate) struct Registers {
    pub(crate) pc: usize,
    pub(crate) sp: usize,
    pub(crate) fp: Option<usize>,
    /// arm64's link register.
    #[cfg_attr(not(target_arch = "aarch64"), allow(dead_code))]
    pub(crate) lr: Option<usize>,
}

/// Where a thread was at one moment.
pub(crate) struct Sample {
    pub(crate) registers: Registers,
    /// A copy, from the stack pointer up.
    pub(crate) stack: Vec<u8>,
    /// The system call that the thread was blocked in.
    pub(crate) call: Option<SystemCall>,
}

pub(crate) struct SystemCall {
    pub(crate) name: String,
    /// The fds that it waits for.
    pub(crate) fds: Vec<i32>,
}

/// A loaded library, or the program.
pub(crate) struct Library {
    pub(crate) path: std::path::PathBuf,
    /// The file name, without the folder.
    pub(crate) name: String,
    /// What has been added to the addresses in that file.
    pub(crate) base: usize,
    pub(crate) code: Range<usize>,
    /// Its `.eh_frame_hdr`.
    pub(crate) unwind_index: Range<usize>,
    pub(crate) segments: Vec<Range<usize>>,
}
