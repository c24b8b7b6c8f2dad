//! Shares the hooks with other copies of this package.
//!
//! An import holds one function, but a process may have several copies. So imports point to the
//! oldest copy's hook. It passes other copies' calls down a chain of their hooks, which ends at the
//! plain function.
//!
//! Nothing here calls the loader under a lock, since a constructor may get here under the loader's.

use std::ffi::c_char;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;

use super::object::Object;
use crate::sys::system::hook::{Ends, Hook, Link};

type FindLink = unsafe extern "C" fn(name: *const c_char) -> Option<&'static Link>;

/// Not a real hook. The `next` field of its first link is a lock that all copies share. Release
/// c5f9935 does not take it, so that release must not open a library at the same moment as another
/// copy.
pub(in crate::sys) static SEALING: Hook = Hook::new("fermata_sealing\0", std::ptr::null());

/// Puts a hook in its chain, once. `plain` ends the chain, unless a function already does.
pub(super) fn join(hook: &'static Hook, plain: usize) -> Ends {
    let first = first_link(hook);
    *hook.ends.get_or_init(|| {
        let _ = first.plain.compare_exchange(0, plain, SeqCst, SeqCst);
        let plain = first.plain.load(SeqCst);
        let _ = first.next.compare_exchange(0, plain, SeqCst, SeqCst);
        if !std::ptr::eq(first, &hook.link) {
            let _ = first.next.fetch_update(SeqCst, SeqCst, |next| {
                hook.link.next.store(next, SeqCst);
                Some(hook.link.entry as usize)
            });
        }
        Ends { entry: first.entry as usize, plain }
    })
}

/// Runs `action` while no other thread does, in any copy. It must be brief, and not call the
/// loader.
pub(super) fn exclusively<T>(action: impl FnOnce() -> T) -> T {
    let lock = &first_link(&SEALING).next;
    while lock.swap(1, SeqCst) != 0 {
        std::thread::yield_now();
    }
    let result = action();
    lock.store(0, SeqCst);
    result
}

fn first_link(hook: &'static Hook) -> &'static Link {
    // SAFETY: the name is a C string.
    copies().iter().find_map(|find| unsafe { find(hook.name.as_ptr()) }).unwrap_or(&hook.link)
}

/// Each copy's `fermata_cooperative_link`, oldest first, as far as this one at least.
fn copies() -> &'static [FindLink] {
    static COPIES: OnceLock<Vec<FindLink>> = OnceLock::new();
    COPIES.get().unwrap_or_else(|| {
        let found = Object::all(|_| true).filter_map(|it| it.symbol(c"fermata_cooperative_link"));
        // SAFETY: that name has this type in every copy, and no copy is ever unloaded.
        let found = found.map(|it| unsafe { std::mem::transmute::<usize, FindLink>(it) }).collect();
        COPIES.get_or_init(|| found)
    })
}
