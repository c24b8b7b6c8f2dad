use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::{io, iter, ptr};

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

use super::limits::SeparateStacks;
pub(crate) use super::limits::{page_size, spare_bytes};

#[cfg(target_os = "linux")]
const FLAGS: MapFlags = MapFlags::PRIVATE.union(MapFlags::NORESERVE).union(MapFlags::STACK);
#[cfg(not(target_os = "linux"))]
const FLAGS: MapFlags = MapFlags::PRIVATE;
const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

pub(crate) fn out_of_memory() -> io::Error {
    io::Error::from_raw_os_error(libc::ENOMEM)
}

/// Private memory that is committed on touch. Offsets and lengths are whole pages.
pub(crate) struct Mapping {
    start: usize,
    len: usize,
    /// Its part of [`SeparateStacks`]: one for each `mprotect` guard, or for being split off.
    separate_stacks: usize,
}

impl Mapping {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let start = unsafe { mm::mmap_anonymous(ptr::null_mut(), len, READ_WRITE, FLAGS) }?;
        // A huge page would commit 2 MiB for the first byte touched. A kernel without them refuses.
        #[cfg(target_os = "linux")]
        // SAFETY: this advice changes no contents.
        let _ = unsafe { mm::madvise(start, len, mm::Advice::LinuxNoHugepage) };
        Ok(Self { start: start as usize, len, separate_stacks: 0 })
    }

    pub(crate) fn start(&self) -> usize {
        self.start
    }

    /// Makes every access to the range fault.
    pub(crate) fn guard(&mut self, offset: usize, len: usize) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        // SAFETY: the range is inside this mapping, to which no Rust reference points.
        if unsafe { page_table_guard::install(self.at(offset, len), len) }? {
            return Ok(());
        }
        SeparateStacks::add(1)?;
        self.separate_stacks += 1;
        // SAFETY: as above.
        Ok(unsafe { mm::mprotect(self.at(offset, len), len, MprotectFlags::empty()) }?)
    }

    /// Makes all of the range usable, as it is already.
    pub(crate) fn commit(&self, _offset: usize, _len: usize) -> io::Result<()> {
        Ok(())
    }

    /// Makes the range a stack that grows as it is used, as it is already.
    pub(crate) fn prepare_stack(&self, _offset: usize, _len: usize) -> io::Result<()> {
        Ok(())
    }

    /// Gives back the pages of a stack that is no longer used.
    pub(crate) fn release_stack(&self, offset: usize, len: usize) {
        let start = self.at(offset, len) as usize;
        // SAFETY: the range is inside this mapping, to which no Rust reference points.
        unsafe { decommit(start..start + len) };
    }

    /// Keeps `len` bytes at each of these ascending offsets, as a mapping of its own, and unmaps
    /// the rest. It stays whole if the process is short of mappings.
    pub(crate) fn split(self, offsets: &[usize], len: usize) -> Result<Vec<Self>, Self> {
        match offsets.len().checked_sub(self.separate_stacks) {
            Some(more) if SeparateStacks::add(more).is_err() => return Err(self),
            Some(_) => {}
            None => SeparateStacks::remove(self.separate_stacks - offsets.len()),
        }
        let whole = ManuallyDrop::new(self);
        let part = |offset, len, separate_stacks| Self {
            start: whole.at(offset, len) as usize,
            len,
            separate_stacks,
        };
        let gap_starts = iter::once(0).chain(offsets.iter().map(|offset| offset + len));
        for (start, &end) in gap_starts.zip(offsets.iter().chain([&whole.len])) {
            if start < end {
                drop(part(start, end - start, 0));
            }
        }
        Ok(offsets.iter().map(|&offset| part(offset, len, 1)).collect())
    }

    fn at(&self, offset: usize, len: usize) -> *mut c_void {
        assert!(offset + len <= self.len);
        (self.start + offset) as *mut c_void
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this value owns the mapping, and nothing uses it after the drop.
        if unsafe { mm::munmap(self.at(0, self.len), self.len) }.is_err() {
            // Splitting a merged mapping fails at the mapping limit.
            self.release_stack(0, self.len);
        } else {
            SeparateStacks::remove(self.separate_stacks);
        }
    }
}

/// Gives pages back to the system, after which they read as zeros. Locked ones stay as they are.
///
/// # Safety
/// They must be part of a [`Mapping`], and their contents not needed.
pub(crate) unsafe fn decommit(pages: Range<usize>) {
    let (start, len) = (pages.start as *mut c_void, pages.len());
    // SAFETY: the caller gives up the contents.
    #[cfg(target_os = "linux")]
    let _ = unsafe { mm::madvise(start, len, mm::Advice::LinuxDontNeed) };
    // Elsewhere that advice is only a hint, which neither frees nor clears.
    // SAFETY: as above.
    #[cfg(not(target_os = "linux"))]
    let _ = unsafe { mm::mmap_anonymous(start, len, READ_WRITE, FLAGS | MapFlags::FIXED) };
}

/// Linux 6.13: guard pages that live in the page table and cost no mapping.
#[cfg(target_os = "linux")]
mod page_table_guard {
    use std::ffi::{c_int, c_void};
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use std::sync::{LazyLock, OnceLock};
    use std::{env, io};

    use super::super::check;

    const MADV_GUARD_INSTALL: c_int = 102;

    static IS_USABLE: LazyLock<AtomicBool> = LazyLock::new(|| {
        AtomicBool::new(env::var_os("FERMATA_GUARD").is_none_or(|kind| kind != "mprotect"))
    });

    /// False if the caller must use `mprotect` instead.
    ///
    /// # Safety
    /// The pages must be mapped, and their contents not needed.
    pub(super) unsafe fn install(start: *mut c_void, len: usize) -> io::Result<bool> {
        static GUARDS: OnceLock<bool> = OnceLock::new();
        if !IS_USABLE.load(Relaxed) {
            return Ok(false);
        }
        // SAFETY: the caller gives up the pages.
        let is_guarded = match check(unsafe { libc::madvise(start, len, MADV_GUARD_INSTALL) }) {
            Err(error) if error.raw_os_error() == Some(libc::ENOMEM) => return Err(error),
            Err(_) => false,
            // QEMU takes the advice and does nothing, so the kernel is asked to write there once.
            // SAFETY: as above; a page is large enough for what `uname` writes.
            Ok(_) => *GUARDS.get_or_init(|| unsafe {
                check(libc::uname(start.cast()))
                    .is_err_and(|it| it.raw_os_error() == Some(libc::EFAULT))
            }),
        };
        if !is_guarded {
            IS_USABLE.store(false, Relaxed);
        }
        Ok(is_guarded)
    }
}
