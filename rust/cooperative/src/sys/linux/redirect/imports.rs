//! The GOT entries that the loader fills with the addresses of other objects' functions.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{io, slice};

use object::elf::{self, DynamicTag, Rela64, RelocationType, Sym64, Vernaux, Verneed};
use object::endian::NativeEndian;

use super::image::Image;
use super::object::{Object, symbol_for};
use super::table::Table;
use super::{chain, lazy};

/// What fills a GOT entry with a function's address: for a call through the PLT, for one without
/// (`-fno-plt`), and for a pointer among the data.
#[cfg(target_arch = "x86_64")]
const IMPORTING: [RelocationType; 3] =
    [elf::R_X86_64_JUMP_SLOT, elf::R_X86_64_GLOB_DAT, elf::R_X86_64_64];
#[cfg(target_arch = "aarch64")]
const IMPORTING: [RelocationType; 3] =
    [elf::R_AARCH64_JUMP_SLOT, elf::R_AARCH64_GLOB_DAT, elf::R_AARCH64_ABS64];

/// What glibc gives an import that names no version.
const OLDEST_VERSION: &CStr =
    if cfg!(target_arch = "x86_64") { c"GLIBC_2.2.5" } else { c"GLIBC_2.17" };

/// A place where an object keeps the address of a symbol that the loader has looked up.
pub(super) struct Import<'a> {
    pub(super) name: &'a CStr,
    symbol_index: usize,
    /// Whether the object has a definition of its own, which the loader may have passed over.
    is_defined: bool,
    pub(super) got_entry: &'a AtomicUsize,
    /// Whether it serves the PLT. The loader may fill such a GOT entry late, and nothing else
    /// writes it.
    pub(super) is_for_calls: bool,
}

/// An import, what it was seen to hold, and what it is to hold.
pub(super) struct Change<'a>(pub(super) Import<'a>, pub(super) usize, pub(super) usize);

/// Redirects an object's imports. Returns the targets that no hook replaces, such as a shim's.
pub(super) fn redirect(table: &Table, image: Image) -> io::Result<Vec<usize>> {
    redirect_each(table, image, imports(image))
}

/// Redirects an object's import of one function.
pub(super) fn redirect_only(table: &Table, image: Image, name: &CStr) -> io::Result<()> {
    redirect_each(table, image, imports(image).filter(|import| import.name == name)).map(drop)
}

fn redirect_each<'a>(
    table: &Table,
    image: Image<'a>,
    imports: impl Iterator<Item = Import<'a>>,
) -> io::Result<Vec<usize>> {
    let (mut changes, mut others, mut unbound) = (Vec::new(), Vec::new(), Vec::new());
    for import in imports {
        let Some(hook) = table.hook(import.name) else { continue };
        let seen = import.got_entry.load(SeqCst);
        let is_unbound = import.is_for_calls && image.contains(seen);
        let target = if is_unbound { future_target(table, image, &import) } else { Some(seen) };
        let Some(target) = target.filter(|&it| it != 0) else { continue };
        let Some(entry) = table.replacement_by_name(hook, target) else {
            others.push(table.resolve(target));
            continue;
        };
        if is_unbound {
            unbound.push(lazy::GotEntry {
                address: import.got_entry.as_ptr().addr(),
                target,
                entry,
            });
        }
        changes.push(Change(import, seen, entry));
    }
    apply(image, &changes)?;
    lazy::watch(image, unbound);
    Ok(others)
}

/// Makes one of Fermata's own libraries bypass any shim that leads to a hook. Otherwise a hook's
/// own calls would go through the shim a second time, and the core's calls could pause.
pub(super) fn bypass_shims(table: &Table, image: Image) -> io::Result<()> {
    // Libraries are still to be loaded through a shim of the loader's functions.
    let imports = imports(image).filter(|import| !import.name.to_bytes().starts_with(b"dl"));
    let changes = imports.filter_map(|import| {
        let (plain, seen) =
            (table.hook(import.name)?.ends.get()?.plain, import.got_entry.load(SeqCst));
        let owner = Object::at(table.resolve(seen))?;
        let is_shim = !table.is_off_limits(owner.image()) && seen != plain;
        is_shim.then_some(Change(import, seen, plain))
    });
    apply(image, &changes.collect::<Vec<_>>())
}

pub(super) fn apply(image: Image, changes: &[Change]) -> io::Result<()> {
    let pages = image.sealed_pages();
    let is_sealed = changes.iter().any(|it| pages.contains(&it.0.got_entry.as_ptr().addr()));
    let protect = |access| {
        let start = pages.start as *mut c_void;
        // SAFETY: these pages hold no code, and stay readable throughout.
        let has_failed = is_sealed && unsafe { libc::mprotect(start, pages.len(), access) } != 0;
        if has_failed { Err(io::Error::last_os_error()) } else { Ok(()) }
    };
    chain::exclusively(|| {
        protect(libc::PROT_READ | libc::PROT_WRITE)?;
        for Change(import, seen, function) in changes {
            if import.is_for_calls {
                import.got_entry.store(*function, SeqCst);
            } else {
                // The library may be changing a pointer of its own just now.
                let _ = import.got_entry.compare_exchange(*seen, *function, SeqCst, SeqCst);
            }
        }
        protect(libc::PROT_READ)
    })
}

/// The function that the loader would bind an import to at its first use.
fn future_target(table: &Table, image: Image, import: &Import) -> Option<usize> {
    let found = table.resolve(symbol_for(image, import.name)?);
    let version = version(image, import).unwrap_or(OLDEST_VERSION);
    let libc = Object::at(found).filter(|it| it.image().is_libc());
    libc.and_then(|it| it.versioned_symbol(import.name, version)).or(Some(found))
}

/// The version of its symbol that an import asks for.
fn version<'a>(image: Image<'a>, import: &Import) -> Option<&'a CStr> {
    let (indexes, mut file) = (image.address(elf::DT_VERSYM)?, image.address(elf::DT_VERNEED)?);
    // SAFETY: the loader has followed the same tables, counts and offsets.
    unsafe {
        let wanted = *(indexes as *const u16).add(import.symbol_index) & 0x7fff;
        for _ in 0..image.values(elf::DT_VERNEEDNUM).next()? {
            let needs = &*(file as *const Verneed<NativeEndian>);
            let mut entry = file + needs.vn_aux.get(NativeEndian) as usize;
            for _ in 0..needs.vn_cnt.get(NativeEndian) {
                let need = &*(entry as *const Vernaux<NativeEndian>);
                if need.vna_other.get(NativeEndian).0 & 0x7fff == wanted {
                    return image.string(need.vna_name.get(NativeEndian) as usize);
                }
                entry += need.vna_next.get(NativeEndian) as usize;
            }
            file += needs.vn_next.get(NativeEndian) as usize;
        }
    }
    None
}

fn imports(image: Image<'_>) -> impl Iterator<Item = Import<'_>> {
    references(image).filter(|import| !import.is_defined)
}

/// Its imports, and the GOT entries by which it reaches its own exports.
pub(super) fn references(image: Image<'_>) -> impl Iterator<Item = Import<'_>> {
    let tables = image.address(elf::DT_SYMTAB).zip(image.address(elf::DT_STRTAB));
    let for_data = relocations(image, elf::DT_RELA, elf::DT_RELASZ);
    let for_calls = relocations(image, elf::DT_JMPREL, elf::DT_PLTRELSZ);
    for_data.iter().chain(for_calls).filter_map(move |relocation| {
        let (symbols, strings) = tables?;
        let kind = relocation.r_type(NativeEndian, false);
        let got_entry = image.base.wrapping_add(relocation.r_offset.get(NativeEndian) as usize);
        let is_address = IMPORTING.contains(&kind) && relocation.r_addend.get(NativeEndian) == 0;
        (is_address && image.is_data(got_entry)).then_some(())?;
        let symbol_index = relocation.r_sym(NativeEndian, false) as usize;
        // SAFETY: the loader has followed the same index and offset. The GOT entry is an aligned
        // word of the object's data.
        unsafe {
            let symbol = &*(symbols as *const Sym64<NativeEndian>).add(symbol_index);
            let name = strings + symbol.st_name.get(NativeEndian) as usize;
            Some(Import {
                is_defined: symbol.st_shndx.get(NativeEndian) != elf::SHN_UNDEF,
                name: CStr::from_ptr(name as *const _),
                symbol_index,
                got_entry: AtomicUsize::from_ptr(got_entry as *mut usize),
                is_for_calls: kind == IMPORTING[0],
            })
        }
    })
}

fn relocations(image: Image<'_>, table: DynamicTag, size: DynamicTag) -> &[Rela64<NativeEndian>] {
    let Some((start, size)) = image.address(table).zip(image.values(size).next()) else {
        return &[];
    };
    // SAFETY: the loader has read the same table, which stays mapped. These processors have no
    // other form of entry.
    unsafe { slice::from_raw_parts(start as *const _, size / size_of::<Rela64<NativeEndian>>()) }
}
