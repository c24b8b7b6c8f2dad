//! On other processors, jobs share their thread's settings.

use std::cell::Cell;

#[derive(Clone, Copy)]
pub(super) struct Settings;

impl Settings {
    pub(super) const STANDARD: Self = Self;
}

pub(super) fn save(_: &Cell<Settings>) {}

#[derive(Clone, Copy)]
pub(super) struct Switcher;

impl Switcher {
    pub(super) fn new() -> Self {
        Self
    }

    pub(super) fn change(self, _: &Cell<Settings>, _: &Cell<Settings>) {}
}
