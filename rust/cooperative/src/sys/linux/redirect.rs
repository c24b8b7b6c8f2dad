//! Points the imports of a library, and of all that it needs, at the hooks.

use std::ffi::CStr;
use std::io;
use std::sync::{Mutex, PoisonError};

use super::hook::Hook;
use super::object::{Object, global_symbol, path_at};
use super::scope;

/// The C library's parts, whose file names go on with `.so` or with a version.
const LIBC: [&str; 6] = ["libc", "libpthread", "librt", "libdl", "libresolv", "libanl"];

/// Two threads must not unseal and seal the same pages at once.
static REWRITING: Mutex<()> = Mutex::new(());

pub(crate) fn redirect(path: &CStr, function: usize) -> io::Result<()> {
    let library = Object::find(path).or_else(|| Object::find(&path_at(function)?));
    let library = library.ok_or_else(|| io::Error::other("the loader does not know it"))?;
    let _alone = REWRITING.lock().unwrap_or_else(PoisonError::into_inner);
    scope::prepare()?;
    let mut objects = vec![library];
    let mut next = 0;
    while let Some(object) = objects.get(next) {
        next += 1;
        if is_off_limits(object) {
            continue;
        }
        redirect_object(object)?;
        for needed in object.needed().filter_map(Object::find).collect::<Vec<_>>() {
            if !objects.iter().any(|known| known.is(&needed)) {
                objects.push(needed);
            }
        }
    }
    Ok(())
}

pub(crate) fn hook_of(function: usize) -> Option<usize> {
    path_at(function).filter(|path| is_libc(path))?;
    let hook = Hook::all().find(|hook| global_symbol(hook.name) == Some(function))?;
    hook.activate(function).map(|(entry, _)| entry)
}

/// The program, the C library, and what the hooks themselves are made of.
fn is_off_limits(object: &Object) -> bool {
    // SAFETY: it takes no pointer.
    let program = unsafe { libc::getauxval(libc::AT_PHDR) } as usize;
    let own = [Some(program), global_symbol(c"malloc"), Some(redirect as *const () as usize)];
    is_libc(&object.path) || own.into_iter().flatten().any(|address| object.contains(address))
}

fn is_libc(path: &CStr) -> bool {
    let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    let is_part = |part: &&str| {
        matches!(name.strip_prefix(part.as_bytes()), Some([b'.', ..] | [b'-', b'0'..=b'9', ..]))
    };
    name.starts_with(b"ld-") || LIBC.iter().any(is_part)
}

fn redirect_object(object: &Object) -> io::Result<()> {
    let changes = object.imports().filter_map(|import| {
        let hook = Hook::named(import.name)?;
        let target = object.target(&import)?;
        let (entry, plain) = hook.activate(target)?;
        // Any other target is hooked already, or is some library's own function of the same name.
        let is_plain = target == plain || path_at(target).is_some_and(|path| is_libc(&path));
        is_plain.then_some((import, entry))
    });
    let changes: Vec<_> = changes.collect();
    if changes.is_empty() {
        return Ok(());
    }
    // SAFETY: a hook has its function's signature and is never unloaded; the caller holds the lock.
    unsafe { object.rewrite(&changes) }
}
