//! Which function each hook replaces, and passes its calls on to.
//!
//! A hook replaces the C library's function, even if a preloaded shim has one of the same name. The
//! shim is redirected like any library, so that its own waits pause too:
//!
//! ```text
//! library ─► shim ─► hook ─► C library
//! ```

use std::ffi::CStr;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::chain;
use super::image::Image;
use super::object::{Object, global_symbol, symbol_after};
use crate::sys::system::hook::{Ends, Hook};
use crate::sys::system::openssl::Libcrypto;

const FERMATA: [&str; 4] =
    ["libfermata", "libfermata_dlopen", "libfermata_openssl", "libfermata_tls"];

static TABLE: OnceLock<Table> = OnceLock::new();

#[derive(Default)]
pub(in crate::sys) struct Table {
    hooks: FxHashMap<&'static CStr, &'static Hook>,
    /// What replaces each plain function.
    entries: FxHashMap<usize, usize>,
    /// The same for libcrypto's, once a library has brought it.
    libcrypto_entries: OnceLock<FxHashMap<usize, usize>>,
    /// When a program that is not position-independent takes a function's address, its own stub
    /// becomes that address for all objects. This maps each such stub to its function.
    stubs: FxHashMap<usize, usize>,
    /// An address in each of the program, the allocator and this library.
    foundations: Vec<usize>,
}

impl Table {
    pub(in crate::sys) fn get() -> Option<&'static Self> {
        TABLE.get()
    }

    /// Readies the hooks. Those for which `wraps_shims` is true go in front of a shim, not behind.
    pub(in crate::sys) fn install(
        hooks: impl Iterator<Item = &'static Hook>,
        wraps_shims: impl Fn(&Hook) -> bool,
    ) -> &'static Self {
        let mut table = Self::default();
        table.foundations.push(Self::get as *const () as usize);
        table.foundations.extend(Image::program().and_then(|it| Some(it.mapped(0).next()?.start)));
        let allocator = table.first_definition(c"malloc");
        table.foundations.extend(allocator);
        let libc: Vec<_> = Object::all(|image| image.is_libc()).collect();
        for hook in hooks {
            table.hooks.insert(hook.name, hook);
            let first = (!hook.is_libcryptos()).then(|| table.first_definition(hook.name));
            let Some(first) = first.flatten() else { continue };
            let owner = Object::at(first).filter(|it| !it.image().is_libc());
            let is_shim = owner.as_ref().is_some_and(|it| !table.is_off_limits(it.image()));
            let mut behind = libc.iter().filter(|_| is_shim && !wraps_shims(hook));
            let plain = behind.find_map(|part| part.symbol(hook.name)).unwrap_or(first);
            owner.inspect(|owner| owner.pin());
            let ends = chain::join(hook, plain);
            table.entries.entry(ends.plain).or_insert(ends.entry);
        }
        TABLE.get_or_init(|| table)
    }

    fn first_definition(&mut self, name: &CStr) -> Option<usize> {
        let address = global_symbol(name)?;
        let program = Image::program().filter(|it| it.contains(address) && is_stub(address));
        let Some(function) = program.and_then(|it| symbol_after(it, name)) else {
            return Some(address);
        };
        self.stubs.insert(address, function);
        Some(function)
    }

    /// Readies the hooks for engines, if an object uses the first libcrypto 3 to be seen.
    pub(super) fn adopt_libcrypto(&self, user: &Object) {
        if self.libcrypto_entries.get().is_some() {
            return;
        }
        let Some(owner) = user.symbol(c"OPENSSL_version_major").and_then(Object::at) else {
            return;
        };
        // SAFETY: the symbols are those of an OpenSSL, which is kept loaded if it is used.
        let Some(libcrypto) = (unsafe { Libcrypto::find(|name| owner.symbol(name)) }) else {
            return;
        };
        owner.pin();
        let hooks = self.hooks.values().filter(|hook| hook.is_libcryptos());
        let plain: Vec<_> = hooks.filter_map(|&it| Some((it, owner.symbol(it.name)?))).collect();
        let joined = plain.into_iter().map(|(hook, plain)| chain::join(hook, plain));
        let entries = joined.map(|ends| (ends.plain, ends.entry)).collect();
        self.libcrypto_entries.get_or_init(|| {
            libcrypto.install();
            entries
        });
    }

    /// Whether the hooks themselves depend on this object. Such an object is never redirected.
    pub(super) fn is_off_limits(&self, image: Image) -> bool {
        image.is_libc()
            || FERMATA.iter().any(|name| image.is_named(name))
            || self.foundations.iter().any(|&address| image.contains(address))
    }

    pub(super) fn hook(&self, name: &CStr) -> Option<&'static Hook> {
        self.hooks.get(name).copied()
    }

    /// The function that runs when an address is called.
    pub(super) fn resolve(&self, address: usize) -> usize {
        self.stubs.get(&address).copied().unwrap_or(address)
    }

    /// What replaces the function at an address, if anything does.
    pub(in crate::sys) fn replacement(&self, address: usize) -> Option<usize> {
        let entry = self.entries.get(&self.resolve(address));
        entry.or_else(|| self.libcrypto_entries.get()?.get(&address)).copied()
    }

    /// As [`replacement`](Self::replacement), for the target of an import with the hook's name.
    pub(super) fn replacement_by_name(&self, hook: &'static Hook, target: usize) -> Option<usize> {
        let Ends { entry, plain } = hook.ends.get().copied().or_else(|| {
            // A C++ runtime may have been loaded for one library alone.
            hook.name.to_bytes().starts_with(b"__cxa_").then_some(())?;
            Object::at(target)?.pin();
            Some(chain::join(hook, target))
        })?;
        // An old version of a function may lay out its data in another way.
        let is_default = |it: Object| it.image().is_libc() && it.symbol(hook.name) == Some(target);
        if self.resolve(target) == plain {
            return Some(entry);
        }
        self.replacement(target).or_else(|| is_default(Object::at(target)?).then_some(entry))
    }
}

/// Whether the symbol at an address is one that its object does not define.
#[cfg(target_env = "gnu")]
fn is_stub(address: usize) -> bool {
    const RTLD_DL_SYMENT: libc::c_int = 1;
    let mut symbol = std::ptr::null_mut();
    // SAFETY: all zeros is a valid `Dl_info`, and this request gives a symbol's entry or null.
    unsafe {
        libc::dladdr1(address as *const _, &mut std::mem::zeroed(), &mut symbol, RTLD_DL_SYMENT);
        symbol.cast::<libc::Elf64_Sym>().as_ref().is_none_or(|symbol| symbol.st_shndx == 0)
    }
}

/// musl has no `dladdr1`. No runtime that is built for musl defines one of these functions.
#[cfg(not(target_env = "gnu"))]
fn is_stub(_: usize) -> bool {
    true
}
