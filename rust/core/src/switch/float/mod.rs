//! The processor's floating-point settings: rounding, precision, denormals and traps.
//!
//! The flags that say which exceptions have happened are not among them, and may change in a pause.
//! No Rust that runs between a switch of settings and the code that owns them uses floating point.

use std::cell::Cell;

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), path = "shared.rs")]
mod cpu;

use cpu::{Settings, Switcher};

/// Keeps a job's settings apart from its caller's.
pub(crate) struct FloatSettings {
    jobs: Cell<Settings>,
    callers: Cell<Settings>,
    switcher: Switcher,
}

impl FloatSettings {
    pub(crate) fn new() -> Self {
        let standard = || Cell::new(Settings::STANDARD);
        Self { jobs: standard(), callers: standard(), switcher: Switcher::new() }
    }

    /// A new job starts with its caller's settings, as a new thread does.
    #[inline(always)]
    pub(crate) fn enter(&self, is_new: bool) {
        cpu::save(&self.callers);
        if !is_new {
            self.switcher.change(&self.callers, &self.jobs);
        }
    }

    #[inline(always)]
    pub(crate) fn leave(&self) {
        cpu::save(&self.jobs);
        self.switcher.change(&self.jobs, &self.callers);
    }

    /// Gives the thread the settings that a process starts with.
    #[inline]
    pub(crate) fn reset() {
        let current = Cell::new(Settings::STANDARD);
        cpu::save(&current);
        Switcher::new().change(&current, &Cell::new(Settings::STANDARD));
    }
}
