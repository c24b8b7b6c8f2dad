//! A shared object as the loader has mapped it.

use std::ffi::{CStr, CString, c_int, c_void};
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering};

use libc::{Elf64_Phdr, PF_W, PT_DYNAMIC, PT_GNU_RELRO, PT_LOAD};
use object::elf::{self, Dyn64, DynamicTag, Rela64, RelocationType, Sym64};
use object::endian::NativeEndian;

/// What fills a slot with a function's address: for a call through the PLT, for one without
/// (`-fno-plt`), and for a pointer among the data.
#[cfg(target_arch = "x86_64")]
const IMPORTING: [RelocationType; 3] =
    [elf::R_X86_64_JUMP_SLOT, elf::R_X86_64_GLOB_DAT, elf::R_X86_64_64];
#[cfg(target_arch = "aarch64")]
const IMPORTING: [RelocationType; 3] =
    [elf::R_AARCH64_JUMP_SLOT, elf::R_AARCH64_GLOB_DAT, elf::R_AARCH64_ABS64];

/// A loaded object, which stays loaded for as long as this value lives.
pub(super) struct Object {
    handle: Handle,
    base: usize,
    segments: Vec<Elf64_Phdr>,
    pub(super) path: CString,
}

/// A place where an object keeps the address of a function that it does not define.
pub(super) struct Import<'a> {
    pub(super) name: &'a CStr,
    slot: &'a AtomicUsize,
    /// Whether the loader may leave the slot to be filled at its first use.
    is_lazy: bool,
}

/// The public start of the loader's `struct link_map`.
#[repr(C)]
struct LinkMap {
    base: usize,
    name: usize,
    dynamic: usize,
}

// musl has these too, though the `libc` crate declares them for glibc alone.
const RTLD_DI_LINKMAP: c_int = 2;
unsafe extern "C" {
    fn dlinfo(handle: *mut c_void, request: c_int, map: *mut *const LinkMap) -> c_int;
}

struct Handle(NonNull<c_void>);

impl Object {
    /// The object that is loaded under this name, if any is.
    pub(super) fn find(name: &CStr) -> Option<Self> {
        let handle = Handle::open(name, 0)?;
        let mut map = ptr::null::<LinkMap>();
        // SAFETY: the handle is open, this request writes a pointer, and the map lives as long.
        let dynamic = unsafe {
            (dlinfo(handle.0.as_ptr(), RTLD_DI_LINKMAP, &raw mut map) == 0).then_some(())?;
            map.as_ref()?.dynamic
        };
        let mut found = None;
        each_loaded(|base, path, segments| {
            let is_its_dynamic = |it: &Elf64_Phdr| base.wrapping_add(it.p_vaddr as _) == dynamic;
            if segments.iter().any(|it| it.p_type == PT_DYNAMIC && is_its_dynamic(it)) {
                found = Some((base, path.to_owned(), segments.to_vec()));
            }
        });
        let (base, path, segments) = found?;
        Some(Self { handle, base, segments, path })
    }

    /// The path of every loaded object but the program, oldest first.
    pub(super) fn all_paths() -> Vec<CString> {
        let mut paths = Vec::new();
        each_loaded(|_, path, _| paths.push(path.to_owned()));
        paths.split_off(1)
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        self.handle.0 == other.handle.0
    }

    pub(super) fn contains(&self, address: usize) -> bool {
        self.segments_of(PT_LOAD).any(|segment| self.span(segment).contains(&address))
    }

    /// Finds a symbol in the object, or in one that it needs.
    pub(super) fn symbol(&self, name: &CStr) -> Option<usize> {
        // SAFETY: the handle is open.
        unsafe { lookup(self.handle.0.as_ptr(), name) }
    }

    /// The names of the objects that it needs.
    pub(super) fn needed(&self) -> impl Iterator<Item = &CStr> {
        let strings = self.table(elf::DT_STRTAB);
        // SAFETY: each is an offset into the strings, which the loader has read there too.
        self.values(elf::DT_NEEDED).filter_map(move |at| Some(unsafe { text(strings? + at) }))
    }

    pub(super) fn imports(&self) -> impl Iterator<Item = Import<'_>> {
        let tables = self.table(elf::DT_SYMTAB).zip(self.table(elf::DT_STRTAB));
        let for_data = self.relocations(elf::DT_RELA, elf::DT_RELASZ);
        let for_calls = self.relocations(elf::DT_JMPREL, elf::DT_PLTRELSZ);
        for_data.iter().chain(for_calls).filter_map(move |relocation| {
            let (symbols, strings) = tables?;
            let kind = relocation.r_type(NativeEndian, false);
            let slot = self.base.wrapping_add(relocation.r_offset.get(NativeEndian) as usize);
            let is_address =
                IMPORTING.contains(&kind) && relocation.r_addend.get(NativeEndian) == 0;
            if !is_address || !self.is_data(slot) {
                return None;
            }
            let index = relocation.r_sym(NativeEndian, false) as usize;
            // SAFETY: the loader has followed the same index and offset. The slot is an aligned
            // word of the object's data.
            unsafe {
                let symbol = &*(symbols as *const Sym64<NativeEndian>).add(index);
                (symbol.st_shndx.get(NativeEndian) == elf::SHN_UNDEF).then(|| Import {
                    name: text(strings + symbol.st_name.get(NativeEndian) as usize),
                    slot: AtomicUsize::from_ptr(slot as *mut usize),
                    is_lazy: kind == IMPORTING[0],
                })
            }
        })
    }

    /// The function that an import leads to, or will at its first use.
    pub(super) fn target(&self, import: &Import) -> Option<usize> {
        match import.slot.load(Ordering::Relaxed) {
            stub if import.is_lazy && self.contains(stub) => {
                global_symbol(import.name).or_else(|| self.symbol(import.name))
            }
            0 => None,
            address => Some(address),
        }
    }

    /// Points imports of this object at other functions.
    ///
    /// # Safety
    /// Each function must be able to stand in for its import for good, and no other thread may be
    /// doing this.
    pub(super) unsafe fn rewrite(&self, changes: &[(Import, usize)]) -> io::Result<()> {
        let protect = |access| {
            let Some(pages) = self.sealed_pages() else { return Ok(()) };
            // SAFETY: these pages hold no code, and stay readable throughout.
            match unsafe { libc::mprotect(pages.start as *mut c_void, pages.len(), access) } {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            }
        };
        protect(libc::PROT_READ | libc::PROT_WRITE)?;
        for (import, function) in changes {
            import.slot.store(*function, Ordering::Release);
        }
        protect(libc::PROT_READ)
    }

    /// The pages that the loader has made read-only after filling them in (RELRO).
    fn sealed_pages(&self) -> Option<Range<usize>> {
        // SAFETY: it takes no pointer, and cannot fail for this name.
        let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let Range { start, end } = self.span(self.segments_of(PT_GNU_RELRO).next()?);
        Some(start - start % page_size..end - end % page_size).filter(|pages| !pages.is_empty())
    }

    fn is_data(&self, slot: usize) -> bool {
        let holds_it = |it: &Elf64_Phdr| it.p_flags & PF_W != 0 && self.span(it).contains(&slot);
        slot.is_multiple_of(align_of::<usize>()) && self.segments_of(PT_LOAD).any(holds_it)
    }

    fn relocations(&self, table: DynamicTag, size: DynamicTag) -> &[Rela64<NativeEndian>] {
        let Some((start, size)) = self.table(table).zip(self.values(size).next()) else {
            return &[];
        };
        let count = size / size_of::<Rela64<NativeEndian>>();
        // SAFETY: the loader has read the same table, which stays mapped. These processors have no
        // other form of entry.
        unsafe { std::slice::from_raw_parts(start as *const _, count) }
    }

    /// Where a table is. glibc has added the base to its entry, and musl has not.
    fn table(&self, tag: DynamicTag) -> Option<usize> {
        let value = self.values(tag).next()?;
        [value, self.base.wrapping_add(value)].into_iter().find(|&address| self.contains(address))
    }

    /// The values of the dynamic section's entries with this tag.
    fn values(&self, tag: DynamicTag) -> impl Iterator<Item = usize> {
        let section = self.segments_of(PT_DYNAMIC).next().map(|it| self.span(it));
        let entries = section.map_or(&[][..], |section| {
            let count = section.len() / size_of::<Dyn64<NativeEndian>>();
            // SAFETY: the section is mapped, and no longer changes once the object is loaded.
            unsafe {
                std::slice::from_raw_parts(section.start as *const Dyn64<NativeEndian>, count)
            }
        });
        let entries = entries.iter().map(|it| (it.d_tag.get(NativeEndian), it.d_val));
        let entries = entries.take_while(|entry| entry.0 != elf::DT_NULL);
        entries.filter(move |entry| entry.0 == tag).map(|entry| entry.1.get(NativeEndian) as usize)
    }

    fn segments_of(&self, kind: u32) -> impl Iterator<Item = &Elf64_Phdr> {
        self.segments.iter().filter(move |segment| segment.p_type == kind)
    }

    fn span(&self, segment: &Elf64_Phdr) -> Range<usize> {
        let start = self.base.wrapping_add(segment.p_vaddr as usize);
        start..start + segment.p_memsz as usize
    }
}

impl Handle {
    fn open(name: &CStr, flags: c_int) -> Option<Self> {
        let flags = flags | libc::RTLD_LAZY | libc::RTLD_NOLOAD;
        // SAFETY: the name is a C string, and with these flags no code of the library runs.
        NonNull::new(unsafe { libc::dlopen(name.as_ptr(), flags) }).map(Self)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { libc::dlclose(self.0.as_ptr()) };
    }
}

/// Finds a symbol where every object looks first: in the program and what was loaded with it.
pub(super) fn global_symbol(name: &CStr) -> Option<usize> {
    // SAFETY: this handle is always open.
    unsafe { lookup(libc::RTLD_DEFAULT, name) }
}

/// The path of the object that holds an address.
pub(super) fn path_at(address: usize) -> Option<CString> {
    // SAFETY: all zeros is a valid `Dl_info`, `dladdr` does not read at the address, and the path
    // that it gives is a C string.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_known = libc::dladdr(address as *const c_void, &mut info) != 0;
        (is_known && !info.dli_fname.is_null()).then(|| CStr::from_ptr(info.dli_fname).to_owned())
    }
}

/// Keeps the object that holds an address loaded for good.
pub(super) fn pin(address: usize) {
    path_at(address).and_then(|path| Handle::open(&path, libc::RTLD_NODELETE));
}

/// # Safety
/// The handle must be open.
unsafe fn lookup(handle: *mut c_void, name: &CStr) -> Option<usize> {
    // SAFETY: the caller vouches for the handle, and the name is a C string.
    Some(unsafe { libc::dlsym(handle, name.as_ptr()) } as usize).filter(|&address| address != 0)
}

/// # Safety
/// There must be a C string at the address, for as long as the result lives.
unsafe fn text<'a>(address: usize) -> &'a CStr {
    // SAFETY: the caller vouches for it.
    unsafe { CStr::from_ptr(address as *const _) }
}

/// Visits the base, path and segments of each loaded object, the program's first.
fn each_loaded<F: FnMut(usize, &CStr, &[Elf64_Phdr])>(mut visit: F) {
    unsafe extern "C" fn each<F: FnMut(usize, &CStr, &[Elf64_Phdr])>(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader describes an object, and passes on the closure from below.
        unsafe {
            let info = &*info;
            let path = if info.dlpi_name.is_null() { c"" } else { CStr::from_ptr(info.dlpi_name) };
            let segments = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            (*visit.cast::<F>())(info.dlpi_addr as usize, path, segments);
        }
        0
    }
    // SAFETY: the closure outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(each::<F>), (&raw mut visit).cast()) };
}
