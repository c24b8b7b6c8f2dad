//! A shared object or the program, as the loader has mapped it.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::slice;

use libc::{Elf64_Phdr, PF_W, PT_DYNAMIC, PT_GNU_RELRO, PT_LOAD};
use object::elf::{self, Dyn64, DynamicTag};
use object::endian::NativeEndian;

/// The C library's parts. In a file name, each is followed by `.so` or a version.
const LIBC: [&str; 6] = ["libc", "libpthread", "librt", "libdl", "libresolv", "libanl"];

/// A view of an object that stays loaded for `'a`.
#[derive(Clone, Copy)]
pub(super) struct Image<'a> {
    pub(super) base: usize,
    pub(super) path: &'a CStr,
    segments: &'a [Elf64_Phdr],
}

impl<'a> Image<'a> {
    /// Visits each loaded object, oldest first. None is unloaded meanwhile, and `visit` must not
    /// call the loader.
    pub(super) fn each<F: FnMut(Image)>(mut visit: F) {
        iterate(|info| {
            // SAFETY: the loader describes an object, and keeps it for the length of the visit.
            visit(unsafe { Image::new(info) });
            true
        });
    }

    /// The object that holds an address.
    ///
    /// # Safety
    /// It must stay loaded for `'a`.
    pub(super) unsafe fn at(address: usize) -> Option<Self> {
        let mut found = None;
        iterate(|info| {
            // SAFETY: the loader describes an object, and the caller vouches for the one kept.
            found = Some(unsafe { Self::new(info) }).filter(|image| image.contains(address));
            found.is_none()
        });
        found
    }

    pub(super) fn program() -> Option<Image<'static>> {
        // SAFETY: it takes no pointer, and the program is never unloaded.
        unsafe { Image::at(libc::getauxval(libc::AT_PHDR) as usize) }
    }

    /// # Safety
    /// The description must be the loader's, of an object that stays loaded for `'a`.
    unsafe fn new(info: &libc::dl_phdr_info) -> Self {
        // SAFETY: the caller vouches for it.
        unsafe {
            let path = if info.dlpi_name.is_null() { c"" } else { CStr::from_ptr(info.dlpi_name) };
            let segments = slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            Self { base: info.dlpi_addr as usize, path, segments }
        }
    }

    pub(super) fn is_libc(self) -> bool {
        self.file_name().starts_with(b"ld-") || LIBC.iter().any(|part| self.is_named(part))
    }

    /// Whether its file has this name, before any version and suffix.
    pub(super) fn is_named(self, name: &str) -> bool {
        let rest = self.file_name().strip_prefix(name.as_bytes());
        matches!(rest, Some([b'.', ..] | [b'-', b'0'..=b'9', ..]))
    }

    fn file_name(self) -> &'a [u8] {
        self.path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    pub(super) fn contains(self, address: usize) -> bool {
        self.mapped(0).any(|range| range.contains(&address))
    }

    /// The segments that are mapped with at least these of the `PF_` flags.
    pub(super) fn mapped(self, flags: u32) -> impl Iterator<Item = Range<usize>> {
        let segments = self.segments_of(PT_LOAD).filter(move |it| it.p_flags & flags == flags);
        segments.map(move |segment| self.span(segment))
    }

    /// Whether there is an aligned word of its data at the address, which may be sealed.
    pub(super) fn is_data(self, address: usize) -> bool {
        address.is_multiple_of(align_of::<usize>())
            && self.mapped(PF_W).any(|range| range.contains(&address))
    }

    /// The pages that the loader has made read-only after filling them in (RELRO).
    pub(super) fn sealed_pages(self) -> Range<usize> {
        let segment = self.segments_of(PT_GNU_RELRO).next();
        let Range { start, end } = segment.map_or(0..0, |it| self.span(it));
        start - start % page_size()..end - end % page_size()
    }

    /// The names of the objects that it needs.
    pub(super) fn needed(self) -> impl Iterator<Item = &'a CStr> {
        // SAFETY: each is an offset into the strings, which the loader has read there too.
        self.values(elf::DT_NEEDED).filter_map(move |offset| unsafe { self.string(offset) })
    }

    /// # Safety
    /// A string of its table must start at the offset.
    pub(super) unsafe fn string(self, offset: usize) -> Option<&'a CStr> {
        // SAFETY: the caller vouches for it.
        Some(unsafe { CStr::from_ptr((self.address(elf::DT_STRTAB)? + offset) as *const _) })
    }

    /// Where an entry of the dynamic section points. glibc has added the base to some of them.
    pub(super) fn address(self, tag: DynamicTag) -> Option<usize> {
        let value = self.values(tag).next()?;
        [value, self.base.wrapping_add(value)].into_iter().find(|&address| self.contains(address))
    }

    /// The values of the dynamic section's entries with this tag.
    pub(super) fn values(self, tag: DynamicTag) -> impl Iterator<Item = usize> {
        let section = self.segments_of(PT_DYNAMIC).next().map(|it| self.span(it));
        let entries = section.map_or(&[][..], |section| {
            let count = section.len() / size_of::<Dyn64<NativeEndian>>();
            // SAFETY: the section is mapped, and no longer changes once the object is loaded.
            unsafe { slice::from_raw_parts(section.start as *const Dyn64<NativeEndian>, count) }
        });
        let entries = entries.iter().map(|it| (it.d_tag.get(NativeEndian), it.d_val));
        let entries = entries.take_while(|entry| entry.0 != elf::DT_NULL);
        entries.filter(move |entry| entry.0 == tag).map(|entry| entry.1.get(NativeEndian) as usize)
    }

    fn segments_of(self, kind: u32) -> impl Iterator<Item = &'a Elf64_Phdr> {
        self.segments.iter().filter(move |segment| segment.p_type == kind)
    }

    fn span(self, segment: &Elf64_Phdr) -> Range<usize> {
        let start = self.base.wrapping_add(segment.p_vaddr as usize);
        start..start + segment.p_memsz as usize
    }
}

/// How many objects have been loaded so far. It wraps around.
pub(crate) fn loads() -> u32 {
    let mut count = 0;
    iterate(|info| {
        // musl's `dlpi_adds` counts calls of `dlopen`. It never unloads, so count the objects.
        let is_musl = cfg!(target_env = "musl");
        count = if is_musl { count + 1 } else { info.dlpi_adds as u32 };
        is_musl
    });
    count
}

/// A number that changes whenever an object is unloaded.
pub(super) fn unloads() -> u64 {
    let mut count = 0;
    iterate(|info| {
        count = info.dlpi_subs;
        false
    });
    count
}

pub(super) fn page_size() -> usize {
    // SAFETY: it takes no pointer, and cannot fail for this name.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Iterates over the loaded objects while `goes_on` returns true.
fn iterate<F: FnMut(&libc::dl_phdr_info) -> bool>(mut goes_on: F) {
    unsafe extern "C" fn step<F: FnMut(&libc::dl_phdr_info) -> bool>(
        info: *mut libc::dl_phdr_info,
        _: usize,
        goes_on: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader describes an object, and passes on the closure from below.
        unsafe { c_int::from(!(*goes_on.cast::<F>())(&*info)) }
    }
    // SAFETY: the closure outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(step::<F>), (&raw mut goes_on).cast()) };
}
