//! Walks from a library to those that it needs, loads or points to, and redirects each.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::io;
use std::process;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::image::{self, Image};
use super::imports;
use super::object::{self, Object};
use super::saved::Layout;
use super::table::Table;
use crate::sys::system::errno;
use crate::sys::system::give_up::warn;

/// The bases of the objects that are redirected, as of a count of [`image::unloads`].
static DONE: Mutex<(u64, Vec<usize>)> = Mutex::new((0, Vec::new()));
/// The id of the process that redirects. A child does not, since it may have inherited a taken
/// lock.
static PROCESS: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// Prevents re-entry: a walk may call a shim, which may call the loader's hooks.
    static IS_WALKING: Cell<bool> = const { Cell::new(false) };
}

/// Redirects a library that is opened as cooperative. If no library is loaded under `path`, the one
/// that contains `function` is used.
pub(in crate::sys) fn follow_library(
    table: &Table,
    path: &CStr,
    function: usize,
) -> io::Result<()> {
    without_reentry(|| {
        if PROCESS.load(SeqCst) == 0 {
            let here = follow_library as *const () as usize;
            for object in Object::all(|it| it.contains(here) || it.is_named("libfermata")) {
                imports::bypass_shims(table, object.image())?;
            }
            PROCESS.store(process::id(), SeqCst);
        }
        let library = Object::find(path).or_else(|| Object::at(function));
        walk(table, library.ok_or_else(|| io::Error::other("it is not a loaded library"))?, &[])
    })
}

/// Redirects what a library has just opened.
///
/// # Safety
/// The handle must be open.
pub(in crate::sys) unsafe fn follow_handle(handle: *mut c_void) {
    // SAFETY: the caller vouches for it.
    if let Some((table, address)) = Table::get().zip(unsafe { object::address_in(handle) }) {
        follow(table, address);
    }
}

/// The address to return for a symbol that a library has just looked up: its hook, or else the same
/// address, after redirecting the object that contains it.
pub(in crate::sys) fn follow_symbol(address: usize) -> usize {
    let Some(table) = Table::get() else { return address };
    table.replacement(address).unwrap_or_else(|| {
        follow(table, table.resolve(address));
        address
    })
}

/// Redirects the object at an address, after a call of the loader's that has succeeded.
fn follow(table: &Table, address: usize) {
    // SAFETY: the library has just been given this object.
    let image = unsafe { Image::at(address) }.filter(|&image| !table.is_off_limits(image));
    let Some(image) = image.filter(|_| !IS_WALKING.get() && PROCESS.load(SeqCst) == process::id())
    else {
        return;
    };
    let saved = errno::get();
    without_reentry(|| {
        let done = done(image::unloads()).1.clone();
        let object = (!done.contains(&image.base)).then(|| Object::at(address)).flatten();
        if let Some(Err(error)) = object.map(|object| walk(table, object, &done)) {
            let path = image.path.to_string_lossy();
            warn(format_args!("cannot redirect {path}, so its calls will block: {error}"));
        }
    });
    // SAFETY: `dlerror` takes no arguments. This hides the walk's errors from the library.
    unsafe { libc::dlerror() };
    errno::set(saved);
}

/// Passes over the objects whose bases are in `skipped`.
fn walk(table: &Table, first: Object, skipped: &[usize]) -> io::Result<()> {
    let (unloads, layout) = (image::unloads(), Layout::read());
    table.adopt_libcrypto(&first);
    let mut objects = vec![first];
    let mut next = 0;
    while let Some(image) = objects.get(next).map(Object::image) {
        next += 1;
        if table.is_off_limits(image) || skipped.contains(&image.base) {
            continue;
        }
        let mut reached = imports::redirect(table, image)?;
        reached.extend(layout.redirect(table, image));
        reached.retain(|&address| !objects.iter().any(|known| known.image().contains(address)));
        let needed = image.needed().filter_map(Object::find);
        let found: Vec<_> = needed.chain(reached.into_iter().filter_map(Object::at)).collect();
        for object in found {
            if objects.iter().all(|known| known.image().base != object.image().base) {
                objects.push(object);
            }
        }
    }
    let bases = &mut done(unloads).1;
    bases.extend(objects.iter().map(|object| object.image().base));
    bases.sort_unstable();
    bases.dedup();
    Ok(())
}

/// Another object may be loaded at the base of one that has gone, so an unload empties the list.
fn done(unloads: u64) -> MutexGuard<'static, (u64, Vec<usize>)> {
    let mut done = DONE.lock().unwrap_or_else(PoisonError::into_inner);
    if done.0 != unloads {
        *done = (unloads, Vec::new());
    }
    done
}

fn without_reentry<T>(action: impl FnOnce() -> T) -> T {
    let was_walking = IS_WALKING.replace(true);
    let result = action();
    IS_WALKING.set(was_walking);
    result
}
