//! Makes a library use its own dependencies where the program exports the same names, as Node does
//! for OpenSSL, zlib and libuv. One copy's code would crash on the other copy's data.
//!
//! The loader's `RTLD_DEEPBIND` would do too much: the library would also pass over a preloaded
//! allocator or shim, and the program's copies of `environ` and `std::cout`. Sanitizers refuse it,
//! and musl lacks it. So the imports that lead into the program are changed after loading.

use std::ffi::{CStr, c_void};
use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::image::{self, Image};
use super::imports::{self, Change};
use super::object::{self, Object, global_symbol};
use super::table::Table;
use crate::sys::system::give_up::warn;

/// The base addresses of rebound objects, whose plugins must be rebound too.
static DEEP: Mutex<Vec<usize>> = Mutex::new(Vec::new());

/// Rebinds a library that was opened after [`image::loads`] returned `mark`. If no library is
/// loaded under `path`, the one that contains `function` is used.
pub(in crate::sys) fn rebind_library(
    path: &CStr,
    function: usize,
    mark: u32,
    table: impl FnOnce() -> io::Result<&'static Table>,
) -> io::Result<()> {
    let library = Object::find(path).or_else(|| Object::at(function));
    library.map_or(Ok(()), |library| rebind(library, mark, table))
}

/// Rebinds the library that the code at `caller` has just opened, if that code was itself rebound.
///
/// # Safety
/// The handle must be open.
pub(in crate::sys) unsafe fn rebind_plugin(handle: *mut c_void, caller: usize, mark: u32) {
    // SAFETY: the caller is running, and the handle is vouched for.
    let (caller, address) = unsafe { (Image::at(caller), object::address_in(handle)) };
    let is_deep = caller.is_some_and(|caller| deep().contains(&caller.base));
    let Some((plugin, table)) = address.filter(|_| is_deep).and_then(Object::at).zip(Table::get())
    else {
        return;
    };
    if let Err(error) = rebind(plugin, mark, || Ok(table)) {
        warn(format_args!("cannot rebind a plugin, so it uses the runtime's symbols: {error}"));
    }
    // SAFETY: `dlerror` takes no arguments. This hides these lookups' errors from the library.
    unsafe { libc::dlerror() };
}

fn rebind(
    library: Object,
    mark: u32,
    table: impl FnOnce() -> io::Result<&'static Table>,
) -> io::Result<()> {
    let Some(program) = Image::program() else { return Ok(()) };
    let new = newest_bases(image::loads().wrapping_sub(mark) as usize);
    let of_program = with_needs(program.needed().filter_map(Object::find).collect());
    let mut objects = with_needs(vec![library]);
    objects.retain(|object| !of_program.iter().any(|it| it.image().base == object.image().base));
    let Some(root) = objects.first() else { return Ok(()) };

    let allocator = root.symbol(c"malloc");
    let is_own = |address| {
        let mut owners = objects.iter().map(Object::image).filter(|it| it.contains(address));
        owners.any(|owner| allocator.is_none_or(|malloc| !owner.contains(malloc)))
    };
    let mut has_changed = false;
    for image in objects.iter().map(Object::image) {
        let changes =
            changes_for(image, program, |name| root.symbol(name).filter(|&it| is_own(it)));
        // An older object may be using the program's copy already, unless it is the other copy.
        let is_shadowed = changes.iter().any(|change| image.contains(change.2));
        if !changes.is_empty() && (is_shadowed || new.contains(&image.base)) {
            imports::apply(image, &changes)?;
            has_changed = true;
        }
    }
    let mut deep = deep();
    deep.extend(objects.iter().map(|object| object.image().base));
    deep.sort_unstable();
    deep.dedup();
    drop(deep);
    if !has_changed {
        return Ok(());
    }
    // An engine of OpenSSL's, say, must use the same copy as the library that loads it.
    let table = table()?;
    objects.iter().try_for_each(|object| imports::redirect_only(table, object.image(), c"dlopen"))
}

/// The imports that lead into the program, though `find` has them too.
fn changes_for<'a>(
    image: Image<'a>,
    program: Image,
    find: impl Fn(&CStr) -> Option<usize>,
) -> Vec<Change<'a>> {
    // Names that start with `_` belong to the C and C++ runtimes, whose constructors have already
    // run.
    let references = imports::references(image).filter(|it| !it.name.to_bytes().starts_with(b"_"));
    let changes = references.filter_map(|import| {
        let seen = import.got_entry.load(SeqCst);
        let is_unbound = import.is_for_calls && image.contains(seen);
        let target = if is_unbound { global_symbol(import.name)? } else { seen };
        let own = program.contains(target).then(|| find(import.name))??;
        (own != seen).then_some(Change(import, seen, own))
    });
    changes.collect()
}

/// These objects, and all that they need.
fn with_needs(mut objects: Vec<Object>) -> Vec<Object> {
    let mut next = 0;
    while let Some(image) = objects.get(next).map(Object::image) {
        next += 1;
        for needed in image.needed().filter_map(Object::find).collect::<Vec<_>>() {
            if objects.iter().all(|known| known.image().base != needed.image().base) {
                objects.push(needed);
            }
        }
    }
    objects
}

fn newest_bases(count: usize) -> Vec<usize> {
    let mut bases = Vec::new();
    Image::each(|image| bases.push(image.base));
    bases.split_off(bases.len().saturating_sub(count))
}

fn deep() -> MutexGuard<'static, Vec<usize>> {
    DEEP.lock().unwrap_or_else(PoisonError::into_inner)
}
