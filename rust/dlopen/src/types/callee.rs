//! Calling a C function on the stack that is in use.

use std::ffi::c_void;
use std::mem::transmute;

use libffi::low::ffi_cif;

use super::signature::{FLOAT_REGISTERS, Passing, REGISTERS, Signature};
use crate::mailbox::{Function, with_words};

/// A C function, with its type.
#[derive(Clone, Copy)]
pub(crate) struct Callee {
    pub(crate) function: Function,
    pub(crate) signature: &'static Signature,
}

impl Callee {
    /// Calls it with the packed arguments that `give` fills in, and passes its result to `take`.
    /// Neither is kept in the mailbox, which other calls use during a callback.
    ///
    /// # Safety
    /// The function must have the signature, and be sound to call with those arguments.
    #[inline(always)]
    pub(crate) unsafe fn call(self, give: impl FnOnce(&mut [u64]), take: impl FnOnce(&[u64])) {
        // SAFETY: the caller vouches for the call, and the signature says which way suits it.
        unsafe {
            match self.signature.passing {
                Passing::Integers => {
                    let mut integers = [0; REGISTERS];
                    give(&mut integers);
                    take(&[self.call_with_integers(integers)]);
                }
                Passing::Mixed { floats, returns_float } => {
                    let mut packed = [0; REGISTERS + FLOAT_REGISTERS];
                    give(&mut packed);
                    let Results(integer, float) = self.call_with_floats(&packed, floats);
                    take(&[if returns_float { float.to_bits() } else { integer }]);
                }
                Passing::Other => self.call_with_libffi(give, take),
            }
        }
    }

    /// The function ignores the arguments that it does not need. On x86-64 its type here is
    /// variadic, so that the call also suits a function that is, though it was not declared so. On
    /// Apple's arm64 that would move the arguments to the stack.
    #[inline(always)]
    unsafe fn call_with_integers(self, [a, b, c, d, e, f]: [u64; REGISTERS]) -> u64 {
        #[cfg(target_arch = "x86_64")]
        type Direct = unsafe extern "C-unwind" fn(u64, ...) -> u64;
        #[cfg(not(target_arch = "x86_64"))]
        type Direct = unsafe extern "C-unwind" fn(u64, u64, u64, u64, u64, u64) -> u64;
        // SAFETY: as for `call`.
        unsafe { transmute::<Function, Direct>(self.function)(a, b, c, d, e, f) }
    }

    /// As above, for System V on x86-64 alone. `mask` has a bit set for each floating-point
    /// argument.
    #[inline(always)]
    unsafe fn call_with_floats(self, packed: &[u64], mask: u16) -> Results {
        type Direct = unsafe extern "C-unwind" fn(u64, ...) -> Results;
        let (mut integers, mut floats) = ([0; REGISTERS], [0.0; FLOAT_REGISTERS]);
        let mut free = (integers.iter_mut(), floats.iter_mut());
        for (index, &word) in packed.iter().take(self.signature.argument_words).enumerate() {
            match mask >> index & 1 {
                0 => free.0.next().map(|register| *register = word),
                _ => free.1.next().map(|register| *register = f64::from_bits(word)),
            };
        }
        let ([a, b, c, d, e, f], [s, t, u, v, w, x, y]) = (integers, floats);
        // SAFETY: as for `call`.
        unsafe {
            transmute::<Function, Direct>(self.function)(a, b, c, d, e, f, s, t, u, v, w, x, y)
        }
    }

    #[inline(never)]
    unsafe fn call_with_libffi(self, give: impl FnOnce(&mut [u64]), take: impl FnOnce(&[u64])) {
        let signature = self.signature;
        let count = signature.parameters.len();
        with_words(count + signature.argument_words + signature.result_words(), |words| {
            let (addresses, words) = words.split_at_mut(count);
            let (packed, result) = words.split_at_mut(signature.argument_words);
            give(packed);
            let packed = packed.as_mut_ptr().expose_provenance();
            for (address, bytes) in addresses.iter_mut().zip(&signature.parameters) {
                *address = (packed + bytes.start) as u64;
            }
            let (place, addresses) = (result.as_mut_ptr().cast(), addresses.as_mut_ptr().cast());
            // SAFETY: there is an address for each parameter, and room for the result.
            unsafe { ffi_call(signature.cif.as_raw_ptr(), self.function, place, addresses) };
            take(result);
        });
    }
}

/// A struct that is returned in both result registers, the integer one and the floating-point one.
#[repr(C)]
struct Results(u64, f64);

// libffi's own binding says that it never unwinds.
unsafe extern "C-unwind" {
    fn ffi_call(cif: *mut ffi_cif, call: Function, result: *mut c_void, args: *mut *mut c_void);
}
