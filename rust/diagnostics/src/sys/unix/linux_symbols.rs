//! The functions, files and lines of return addresses, from a library's file.
//!
//! Debug information is read from the library, from the file that its `.gnu_debuglink` names beside
//! it, or from `/usr/lib/debug/.build-id`. Compression with zlib is supported, and zstd is not.
//!
//! The crate `backtrace` would not do: it never learns of a library that is loaded after its first
//! use.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use addr2line::Context;
use addr2line::gimli::{DwarfSections, EndianSlice, NativeEndian, SectionId};
use miniz_oxide::inflate::decompress_slice_iter_to_slice;
use object::read::elf::NativeElfFile as Elf;
use object::{CompressionFormat, Object, ObjectSection, ObjectSymbol, SymbolKind};

use super::demangle::demangle;
use crate::sys::types::{Library, Symbol};

/// Larger files are not read, so that a report does not exhaust the process's memory.
const LARGEST_FILE: u64 = 64 << 20;

/// For each address, the function that it is in, after any that were inlined there.
pub(crate) fn symbolize(library: Option<&Library>, addresses: &[usize]) -> Vec<Vec<Symbol>> {
    library.and_then(|library| look_up(library, addresses)).unwrap_or_default()
}

fn look_up(library: &Library, addresses: &[usize]) -> Option<Vec<Vec<Symbol>>> {
    let bytes = read(&library.path)?;
    let file = Elf::parse(&*bytes).ok()?;
    let separate = read_debug_file(&file, &library.path);
    let separate = separate.as_deref().and_then(|bytes| Elf::parse(bytes).ok());
    let debug = separate.as_ref().unwrap_or(&file);
    let sections = DwarfSections::load(|id| Ok::<_, ()>(section(debug, id).unwrap_or_default()));
    let sections = sections.ok()?;
    let lines = Context::from_dwarf(sections.borrow(|it| EndianSlice::new(it, NativeEndian))).ok();
    let symbols_at = |&address: &usize| {
        let call = (address - 1 - library.base) as u64;
        let mut symbols = lines.as_ref().map(|it| by_debug_info(it, call)).unwrap_or_default();
        symbols.resize_with(symbols.len().max(1), Symbol::default);
        if let Some(outermost) = symbols.last_mut().filter(|it| it.function.is_none()) {
            outermost.function =
                by_symbol_table(&file, call).or_else(|| by_symbol_table(debug, call));
        }
        symbols
    };
    Some(addresses.iter().map(symbols_at).collect())
}

fn by_debug_info(lines: &Context<EndianSlice<'_, NativeEndian>>, address: u64) -> Vec<Symbol> {
    let Ok(mut frames) = lines.find_frames(address).skip_all_loads() else { return Vec::new() };
    let symbols = std::iter::from_fn(|| frames.next().ok()?).map(|frame| Symbol {
        function: frame.function.and_then(|it| Some(demangle(&it.raw_name().ok()?))),
        line: frame.location.and_then(|it| Some(format!("{}:{}", it.file?, it.line?))),
    });
    symbols.collect()
}

/// Of a function's names, the one with the fewest underscores in front.
fn by_symbol_table(file: &Elf<'_>, address: u64) -> Option<String> {
    let symbols = file.dynamic_symbols().chain(file.symbols());
    let functions = symbols.filter(|it| it.kind() == SymbolKind::Text);
    let found = functions.filter(|it| address.wrapping_sub(it.address()) < it.size());
    let names = found.filter_map(|it| it.name().ok());
    names.min_by_key(|name| name.len() - name.trim_start_matches('_').len()).map(demangle)
}

/// Reads the separate debug file, found by build id or by `.gnu_debuglink`.
fn read_debug_file(file: &Elf<'_>, path: &Path) -> Option<Vec<u8>> {
    let by_id = || {
        let id: String = file.build_id().ok()??.iter().map(|it| format!("{it:02x}")).collect();
        let (folder, name) = id.split_at_checked(2)?;
        read(format!("/usr/lib/debug/.build-id/{folder}/{name}.debug"))
    };
    let by_link = || read(path.with_file_name(OsStr::from_bytes(file.gnu_debuglink().ok()??.0)));
    by_id().or_else(by_link)
}

/// Reads a file instead of mapping it, because a mapping faults if the file is overwritten.
fn read(path: impl AsRef<Path>) -> Option<Vec<u8>> {
    (fs::metadata(&path).ok()?.len() <= LARGEST_FILE).then(|| fs::read(path).ok())?
}

fn section<'a>(file: &Elf<'a>, id: SectionId) -> Option<Cow<'a, [u8]>> {
    // Location lists are large, and are not needed.
    (!matches!(id, SectionId::DebugLoc | SectionId::DebugLocLists)).then_some(())?;
    let stored = file.section_by_name(id.name())?.compressed_data().ok()?;
    if stored.format != CompressionFormat::Zlib {
        return (stored.format == CompressionFormat::None).then_some(stored.data.into());
    }
    (stored.uncompressed_size <= LARGEST_FILE).then_some(())?;
    let (mut bytes, size) = (Vec::new(), stored.uncompressed_size.try_into().ok()?);
    bytes.try_reserve_exact(size).ok()?;
    bytes.resize(size, 0);
    decompress_slice_iter_to_slice(&mut bytes, [stored.data].into_iter(), true, false).ok()?;
    Some(bytes.into())
}
