//! The [lookups](super::lookups) that give a `hostent`.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

use libc::{hostent, socklen_t};

use super::lookups::{host_name, lend, pausing};
use crate::sys::system::engine::on_engine;
use crate::sys::system::hook::hooks;
use crate::sys::system::scope::Scope;

unsafe extern "C" {
    fn __h_errno_location() -> *mut c_int;
    #[link_name = "gethostbyname2_r"]
    fn find_host(
        name: *const c_char,
        family: c_int,
        entry: *mut hostent,
        buffer: *mut c_char,
        len: usize,
        found: *mut *mut hostent,
        error: *mut c_int,
    ) -> c_int;
}

hooks! {
    fn gethostbyname_r(
        name: *const c_char, entry: *mut hostent, buffer: *mut c_char, len: usize,
        found: *mut *mut hostent, error: *mut c_int
    ) -> c_int {
        // SAFETY: it is the library's own call, which is thread-safe, but on copies.
        unsafe {
            let name = host_name(name)?.to_owned();
            Places { entry, buffer, len, found, error }.fill(|it| {
                gethostbyname_r::plain(name.as_ptr(), it.entry, it.buffer, len, it.found, it.error)
            })
        }
    }

    fn gethostbyname2_r(
        name: *const c_char, family: c_int, entry: *mut hostent, buffer: *mut c_char, len: usize,
        found: *mut *mut hostent, error: *mut c_int
    ) -> c_int {
        // SAFETY: as above.
        unsafe {
            let name = host_name(name)?.to_owned();
            Places { entry, buffer, len, found, error }.fill(|it| {
                let name = name.as_ptr();
                gethostbyname2_r::plain(name, family, it.entry, it.buffer, len, it.found, it.error)
            })
        }
    }

    fn gethostbyaddr_r(
        address: *const c_void, size: socklen_t, family: c_int, entry: *mut hostent,
        buffer: *mut c_char, len: usize, found: *mut *mut hostent, error: *mut c_int
    ) -> c_int {
        let mut own = 0_u128;
        (!address.is_null() && size as usize <= size_of_val(&own)).then_some(())?;
        // SAFETY: as above, and there is room for the address.
        unsafe {
            let own = (&raw mut own).cast::<c_void>();
            own.copy_from_nonoverlapping(address, size as usize);
            Places { entry, buffer, len, found, error }.fill(|it| {
                gethostbyaddr_r::plain(own, size, family, it.entry, it.buffer, len, it.found, it.error)
            })
        }
    }

    fn gethostbyname(name: *const c_char) -> *mut hostent {
        // SAFETY: the library passes a C string.
        pausing(|scope| host_entry(scope, unsafe { host_name(name) }?, libc::AF_INET))
    }

    fn gethostbyname2(name: *const c_char, family: c_int) -> *mut hostent {
        // SAFETY: the library passes a C string.
        pausing(|scope| host_entry(scope, unsafe { host_name(name) }?, family))
    }
}

/// Where a reentrant lookup leaves its answer.
#[derive(Clone, Copy)]
struct Places {
    entry: *mut hostent,
    /// What the entry points into.
    buffer: *mut c_char,
    len: usize,
    found: *mut *mut hostent,
    error: *mut c_int,
}

impl Places {
    /// Runs the lookup on the engine with temporary buffers, and copies the result to these.
    ///
    /// # Safety
    /// They must be writable, and `plain` must be as for [`lend`].
    unsafe fn fill(self, plain: impl FnOnce(Self) -> c_int) -> Option<c_int> {
        const ALIGNMENT: usize = 16;
        const UNTOUCHED: c_int = c_int::MIN;
        let mut memory = Vec::<c_char>::new();
        memory.try_reserve_exact(self.len.checked_add(ALIGNMENT)?).ok()?;
        let offset = self.buffer.addr().wrapping_sub(memory.as_ptr().addr()) % ALIGNMENT;
        // SAFETY: the two buffers are of one size and alignment, and all zeros is a valid entry. In
        // one that has been found, each list ends with a null.
        unsafe {
            let buffer = memory.as_mut_ptr().add(offset);
            let (mut entry, mut found, mut error) = (std::mem::zeroed(), null_mut(), UNTOUCHED);
            let own =
                Self { entry: &mut entry, buffer, found: &mut found, error: &mut error, ..self };
            let result = lend(|| plain(own))?;
            if error != UNTOUCHED {
                *self.error = error;
            }
            *self.found = null_mut();
            if found.is_null() {
                return Some(result);
            }
            let moved = |pointer: *mut c_char| match pointer.addr().wrapping_sub(buffer.addr()) {
                offset if offset < self.len => self.buffer.add(offset),
                _ => pointer,
            };
            for list in [&mut entry.h_aliases, &mut entry.h_addr_list] {
                let mut item = std::mem::replace(list, moved(list.cast()).cast());
                while let Some(pointer) = item.as_mut().filter(|it| !it.is_null()) {
                    *pointer = moved(*pointer);
                    item = item.add(1);
                }
            }
            entry.h_name = moved(entry.h_name);
            self.buffer.copy_from_nonoverlapping(buffer, self.len);
            (*self.entry, *self.found) = (entry, self.entry);
            Some(result)
        }
    }
}

/// The C library has one entry for all threads, so each call gets its own instead.
fn host_entry(scope: &Scope, name: &CStr, family: c_int) -> Option<*mut hostent> {
    // SAFETY: all zeros is a valid entry.
    let mut kept = Box::new((unsafe { std::mem::zeroed::<hostent>() }, vec![0; 1024]));
    let (name, mut found, mut error) = (name.to_owned(), null_mut(), 0);
    // SAFETY: the function is thread-safe, and gets a C string and places of the sizes it is told.
    unsafe {
        on_engine(scope, || {
            let (entry, buffer) = &mut *kept;
            loop {
                let (name, start, len) = (name.as_ptr(), buffer.as_mut_ptr(), buffer.len());
                match find_host(name, family, entry, start, len, &mut found, &mut error) {
                    libc::ERANGE => buffer.resize(len * 2, 0),
                    _ => break,
                }
            }
        })?;
    }
    if found.is_null() {
        // SAFETY: the location is this thread's.
        unsafe { *__h_errno_location() = error };
    } else {
        scope.host_entry.set(Some(kept));
    }
    Some(found)
}
