//! Connects the list of hooks to the code that installs them.

use std::ffi::{CStr, c_char};
use std::io;
use std::sync::Once;

use super::hook::{Hook, Link};
use super::hooks::{FAMILIES, IN_FRONT_OF_SHIMS};
use super::redirect::{SEALING, Table, follow_library, rebind_library};
use super::{own_code, scope};

pub(crate) fn redirect(path: &CStr, function: usize) -> io::Result<()> {
    follow_library(table()?, path, function)
}

pub(crate) fn rebind(path: &CStr, function: usize, mark: u32) -> io::Result<()> {
    rebind_library(path, function, mark, table)
}

fn table() -> io::Result<&'static Table> {
    static WATCHING: Once = Once::new();
    scope::prepare()?;
    WATCHING.call_once(own_code::watch_for_forks);
    let wraps_shims =
        |hook: &Hook| IN_FRONT_OF_SHIMS.iter().copied().flatten().any(|it| it.name == hook.name);
    Ok(Table::get().unwrap_or_else(|| Table::install(all_hooks(), wraps_shims)))
}

pub(crate) fn hook_of(function: usize) -> Option<usize> {
    Table::get()?.replacement(function)
}

/// How other copies of the package find this one's hooks.
#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_cooperative_link(name: *const c_char) -> Option<&'static Link> {
    // SAFETY: other copies pass a C string.
    let name = unsafe { CStr::from_ptr(name) };
    all_hooks().chain([&SEALING]).find(|hook| hook.name == name).map(|hook| &hook.link)
}

fn all_hooks() -> impl Iterator<Item = &'static Hook> {
    FAMILIES.iter().flat_map(|family| family.iter()).copied()
}
