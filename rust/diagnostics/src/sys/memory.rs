//! Reading memory that another thread may free, or that a damaged stack points to.

use super::os::PageReader;
use super::types::PAGE;

/// Caches the last page that it read, so an instance must be short-lived.
pub(crate) struct Memory {
    reader: PageReader,
    start: Option<usize>,
    page: Box<[u8; PAGE]>,
}

impl Memory {
    pub(crate) fn new() -> Self {
        Self { reader: PageReader::default(), start: None, page: Box::new([0; PAGE]) }
    }

    pub(crate) fn byte(&mut self, address: usize) -> Option<u8> {
        self.rest_of_page(address)?.first().copied()
    }

    pub(crate) fn word(&mut self, address: usize) -> Option<usize> {
        Some(usize::from_ne_bytes(*self.rest_of_page(address)?.first_chunk()?))
    }

    fn rest_of_page(&mut self, address: usize) -> Option<&[u8]> {
        let start = address - address % PAGE;
        if self.start != Some(start) {
            self.start = self.reader.read(start, &mut self.page).then_some(start);
        }
        Some(&self.page[address - self.start?..])
    }
}
