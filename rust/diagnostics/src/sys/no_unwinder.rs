//! For Windows, and for processors that framehop does not know.

use super::types::{Library, Registers};

pub(crate) struct Unwinder;

impl Unwinder {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn library_at(&self, _address: usize) -> Option<&Library> {
        None
    }

    pub(crate) fn walk(
        &mut self,
        _registers: Registers,
        _is_paused: bool,
        _read: &mut dyn FnMut(usize) -> Option<usize>,
    ) -> Vec<usize> {
        Vec::new()
    }
}
