use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::{env, fs, io, ptr};

use super::check;

/// Linux 6.13: guard pages that live in the page table and cost no mapping.
#[cfg(target_os = "linux")]
const MADV_GUARD_INSTALL: libc::c_int = 102;
#[cfg(target_os = "linux")]
const STACK_FLAGS: libc::c_int = libc::MAP_NORESERVE | libc::MAP_STACK;
#[cfg(not(target_os = "linux"))]
const STACK_FLAGS: libc::c_int = 0;

static NEEDS_MPROTECT: LazyLock<AtomicBool> = LazyLock::new(|| {
    AtomicBool::new(env::var_os("FERMATA_GUARD").is_some_and(|kind| kind == "mprotect"))
});

/// Each `mprotect` guard costs two mappings. A quarter of the limit is left to the rest of the
/// process, because V8 aborts when it cannot map.
static MPROTECT_GUARDS_LEFT: LazyLock<AtomicUsize> = LazyLock::new(|| {
    let limit = fs::read_to_string("/proc/sys/vm/max_map_count").ok();
    let limit = limit.and_then(|text| text.trim().parse().ok()).unwrap_or(65_530_usize);
    AtomicUsize::new(limit / 8 * 3)
});

pub(crate) fn page_size() -> usize {
    // SAFETY: sysconf takes no pointer, and every system knows its page size.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Private memory that is committed on touch. Offsets and lengths are whole pages.
pub(crate) struct Mapping {
    start: usize,
    len: usize,
    mprotect_guards: usize,
}

impl Mapping {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | STACK_FLAGS;
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let mapping = Self { start: start as usize, len, mprotect_guards: 0 };
        // A huge page would commit 2 MiB for the first byte touched.
        #[cfg(target_os = "linux")]
        let _ = mapping.advise(0, len, libc::MADV_NOHUGEPAGE);
        Ok(mapping)
    }

    pub(crate) fn start(&self) -> usize {
        self.start
    }

    /// Makes every access to the range fault.
    pub(crate) fn guard(&mut self, offset: usize, len: usize) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if !NEEDS_MPROTECT.load(Relaxed) {
            match self.advise(offset, len, MADV_GUARD_INSTALL) {
                Err(error) if error.raw_os_error() != Some(libc::ENOMEM) => {
                    NEEDS_MPROTECT.store(true, Relaxed);
                }
                result => return result,
            }
        }
        MPROTECT_GUARDS_LEFT.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).map_err(
            |_| io::Error::other("the process is short of mappings; raise vm.max_map_count"),
        )?;
        self.mprotect_guards += 1;
        // SAFETY: the range is inside this mapping, to which no Rust reference points.
        check(unsafe { libc::mprotect(self.at(offset, len), len, libc::PROT_NONE) }).map(drop)
    }

    /// Gives the range's pages back to the system. Their contents are lost.
    pub(crate) fn decommit(&self, offset: usize, len: usize) {
        // Fails only for locked memory, which then simply stays resident.
        let _ = self.advise(offset, len, libc::MADV_DONTNEED);
    }

    fn advise(&self, offset: usize, len: usize, advice: libc::c_int) -> io::Result<()> {
        // SAFETY: the range is inside this mapping, to which no Rust reference points.
        check(unsafe { libc::madvise(self.at(offset, len), len, advice) }).map(drop)
    }

    fn at(&self, offset: usize, len: usize) -> *mut libc::c_void {
        assert!(offset + len <= self.len);
        (self.start + offset) as *mut libc::c_void
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this value owns the mapping, and nothing uses it after the drop.
        if unsafe { libc::munmap(self.at(0, self.len), self.len) } != 0 {
            // Splitting a merged mapping fails at the mapping limit.
            self.decommit(0, self.len);
        } else if self.mprotect_guards > 0 {
            MPROTECT_GUARDS_LEFT.fetch_add(self.mprotect_guards, Relaxed);
        }
    }
}
