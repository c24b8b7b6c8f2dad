//! A stack is reserved, and the system commits it a page at a time behind a moving guard. It does
//! so for whichever stack the thread's environment block (TEB) names, which each switch updates.
//!
//! ```text
//! | never used | for reporting an overflow | reserved | moving guard | committed |
//! ^ the cell's guard                       ^ limit                               ^ base
//! ```

use std::arch::asm;
use std::ffi::c_void;
use std::ops::Range;
use std::{io, ptr};

use corosensei::stack::StackTebFields;
use windows_sys::Win32::Foundation::ERROR_NOT_ENOUGH_MEMORY;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_DECOMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_GUARD, PAGE_READWRITE, VirtualAlloc,
    VirtualFree,
};

use super::check;

const PAGE: usize = 4096;
/// The stack that Windows reserves for the handlers of an overflow. The moving guard includes it,
/// and counts towards the commit limit although it uses no memory.
const GUARANTEE: usize = 32 * 1024;
const MOVING_GUARD: usize = GUARANTEE + 2 * PAGE;

pub(crate) fn page_size() -> usize {
    PAGE
}

pub(crate) fn out_of_memory() -> io::Error {
    io::Error::from_raw_os_error(ERROR_NOT_ENOUGH_MEMORY as i32)
}

/// Reserved addresses count towards no limit.
pub(crate) fn spare_bytes() -> Option<usize> {
    None
}

/// Reserved addresses. Offsets and lengths are whole pages.
pub(crate) struct Mapping {
    start: usize,
    len: usize,
}

impl Mapping {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        // SAFETY: the system picks the address, so no existing memory is replaced.
        let start = unsafe { VirtualAlloc(ptr::null(), len, MEM_RESERVE, PAGE_READWRITE) };
        check((!start.is_null()).into()).map(|()| Self { start: start as usize, len })
    }

    pub(crate) fn start(&self) -> usize {
        self.start
    }

    /// Reserved pages fault as they are.
    pub(crate) fn guard(&mut self, _offset: usize, _len: usize) -> io::Result<()> {
        Ok(())
    }

    /// Makes all of the range usable.
    pub(crate) fn commit(&self, offset: usize, len: usize) -> io::Result<()> {
        // SAFETY: the range is inside this mapping.
        unsafe { commit(self.pages(offset, len), PAGE_READWRITE) }
    }

    /// Makes the range a stack that grows as it is used. It must come just after a guard.
    pub(crate) fn prepare_stack(&self, offset: usize, len: usize) -> io::Result<()> {
        let top = offset + len - PAGE;
        self.commit(top, PAGE)?;
        // SAFETY: the range is inside this mapping.
        unsafe { commit(self.pages(top - MOVING_GUARD, MOVING_GUARD), PAGE_READWRITE | PAGE_GUARD) }
    }

    /// Gives back the pages of a stack that is no longer used.
    pub(crate) fn release_stack(&self, offset: usize, len: usize) {
        // SAFETY: the range is inside this mapping, to which no Rust reference points.
        // It fails only for pages that are not reserved.
        let _ = unsafe { decommit(self.pages(offset - MOVING_GUARD, MOVING_GUARD + len)) };
    }

    /// A reservation can be released only as a whole.
    pub(crate) fn split(self, _offsets: &[usize], _len: usize) -> Result<Vec<Self>, Self> {
        Err(self)
    }

    fn pages(&self, offset: usize, len: usize) -> Range<usize> {
        assert!(offset + len <= self.len);
        self.start + offset..self.start + offset + len
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this value owns the reservation, which is all that the call needs to succeed.
        unsafe { VirtualFree(self.start as *mut c_void, 0, MEM_RELEASE) };
    }
}

/// What a TEB is to say of a new stack: one from `prepare_stack` if it `grows`, or else one that is
/// all committed.
pub(crate) fn teb_fields(Range { start, end }: Range<usize>, grows: bool) -> StackTebFields {
    StackTebFields {
        StackBase: end,
        StackLimit: if grows { end - PAGE } else { start },
        DeallocationStack: if grows { start - MOVING_GUARD - PAGE } else { start },
        GuaranteedStackBytes: if grows { GUARANTEE } else { 0 },
    }
}

/// The lowest committed address of the running stack.
#[inline(always)]
pub(crate) fn committed_limit() -> usize {
    let limit;
    // SAFETY: this reads `StackLimit` of the thread's own TEB.
    unsafe {
        asm!("mov {}, gs:[0x10]", out(reg) limit, options(nostack, readonly, preserves_flags))
    };
    limit
}

/// Gives back the running stack's pages below `limit`, and moves its guard up to there.
///
/// # Safety
/// It must be a stack from `prepare_stack` that is committed beyond `limit`, and in use far short
/// of it.
pub(crate) unsafe fn shrink_running_stack(limit: usize) {
    let (old_guard, guard) = (committed_limit() - MOVING_GUARD, limit - MOVING_GUARD);
    // SAFETY: the caller gives up these pages. The stack is sound after each step that succeeds.
    unsafe {
        if commit(guard..limit, PAGE_READWRITE | PAGE_GUARD).is_ok() {
            asm!("mov gs:[0x10], {}", in(reg) limit, options(nostack, preserves_flags));
            let _ = decommit(old_guard..guard);
        }
    }
}

/// Pages that are committed already keep their contents, and take the new protection.
unsafe fn commit(pages: Range<usize>, protection: u32) -> io::Result<()> {
    // SAFETY: the caller owns the pages.
    let start = unsafe { VirtualAlloc(pages.start as _, pages.len(), MEM_COMMIT, protection) };
    check((!start.is_null()).into())
}

unsafe fn decommit(pages: Range<usize>) -> io::Result<()> {
    // SAFETY: the caller gives up the pages.
    check(unsafe { VirtualFree(pages.start as _, pages.len(), MEM_DECOMMIT) })
}
