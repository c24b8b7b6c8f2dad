//! The job libraries that a host has loaded, and the functions found in them.

use std::ffi::c_void;
use std::mem::transmute;
use std::ptr::NonNull;

use fermata_core::Body;
use fermata_core::stack::{AllocFn, FreeFn};
use fermata_core::sys::Library;

use crate::failure::{Failure, Result};

#[derive(Default)]
pub(crate) struct Libraries {
    pub(crate) loaded: Vec<Loaded>,
    /// A function's handle is its index plus one.
    functions: Vec<Function>,
}

#[derive(Clone, Copy)]
pub(crate) struct Loaded {
    /// The library at the requested path.
    pub(crate) original: Library,
    /// The original, or a copy if that is bound to another build of Fermata.
    pub(crate) bound: Library,
    pub(crate) extension: NonNull<c_void>,
}

/// The address of a native function. Only the user knows whether it is a body or an allocator.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Function {
    address: usize,
    pub(crate) borrows_heap: bool,
}

impl Function {
    #[inline]
    pub(crate) fn as_body(self) -> Body {
        // SAFETY: the address is not null, and the result is itself unsafe to call.
        unsafe { transmute::<usize, Body>(self.address) }
    }

    pub(crate) fn as_alloc(self) -> AllocFn {
        // SAFETY: as above.
        unsafe { transmute::<usize, AllocFn>(self.address) }
    }

    pub(crate) fn as_free(self) -> FreeFn {
        // SAFETY: as above.
        unsafe { transmute::<usize, FreeFn>(self.address) }
    }
}

impl Libraries {
    pub(crate) fn add(&mut self, address: usize, borrows_heap: bool) -> i32 {
        let function = Function { address, borrows_heap };
        let index = self.functions.iter().position(|known| *known == function);
        index.unwrap_or_else(|| {
            self.functions.push(function);
            self.functions.len() - 1
        }) as i32
            + 1
    }

    #[inline]
    pub(crate) fn function(&self, handle: u32) -> Result<Function> {
        let function = self.functions.get(handle.wrapping_sub(1) as usize);
        function.copied().ok_or_else(|| Failure::stale("function", handle))
    }
}
