//! Copies memory through a pipe, where a bad address is an error instead of a fault.

use std::io::{self, PipeReader, PipeWriter, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr::with_exposed_provenance;

use crate::sys::types::PAGE;

/// The pipe is opened at the first read. Without one, nothing can be read.
#[derive(Default)]
pub(in crate::sys) struct PageReader(Option<(PipeReader, PipeWriter)>);

impl PageReader {
    pub(in crate::sys) fn read(&mut self, start: usize, page: &mut [u8; PAGE]) -> bool {
        self.0 = self.0.take().or_else(|| io::pipe().ok());
        let Some((reader, writer)) = &mut self.0 else { return false };
        // SAFETY: the system checks the source, and an empty pipe has room for a page.
        let count =
            unsafe { libc::write(writer.as_raw_fd(), with_exposed_provenance(start), PAGE) };
        let Ok(count) = usize::try_from(count) else {
            // On some kernels a failed write uses up one of the pipe's slots.
            self.0 = None;
            return false;
        };
        reader.read_exact(&mut page[..count]).is_ok() && count == PAGE
    }

    /// As much of the start of a range as can be read.
    pub(super) fn copy(&mut self, range: Range<usize>) -> Vec<u8> {
        let (mut bytes, mut page) = (Vec::new(), [0; PAGE]);
        for start in (range.start - range.start % PAGE..range.end).step_by(PAGE) {
            if range.is_empty() || !self.read(start, &mut page) {
                break;
            }
            bytes.extend(&page[range.start.saturating_sub(start)..PAGE.min(range.end - start)]);
        }
        bytes
    }
}
