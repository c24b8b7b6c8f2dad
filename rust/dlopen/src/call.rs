//! The body of a suspending call's job.

use std::ffi::c_void;
use std::mem::transmute;

use crate::host::Host;
use crate::mailbox::with_words;
use crate::signature::{REGISTERS, Signature};
use crate::sys;

/// What a job's arguments start with. The packed arguments of the function follow.
#[repr(C)]
struct Header {
    host: u32,
    signature: u32,
    function: unsafe extern "C" fn(),
}

/// Calls the function, leaves its result in the mailbox, and returns its `errno`.
pub(crate) fn foreign_call(args: &[u8]) -> Result<i32, &'static str> {
    const MALFORMED: &str = "the call is malformed";
    let (header, packed) = args.split_at_checked(size_of::<Header>()).ok_or(MALFORMED)?;
    // SAFETY: a job's arguments are aligned for any type, and TypeScript refuses a null function.
    let (header, (_, packed, _)) =
        unsafe { (&*header.as_ptr().cast::<Header>(), packed.align_to::<u64>()) };
    let host = Host::find(header.host).ok_or(MALFORMED)?;
    let signature = host.signature(header.signature);
    let signature = signature.filter(|it| it.argument_words == packed.len()).ok_or(MALFORMED)?;

    // Not the mailbox itself: C may write part of a struct, and then pause.
    with_words(signature.result_words().max(1), |result| {
        // SAFETY: whoever declares a function vouches for its signature and its arguments.
        let errno = unsafe { invoke(header.function, signature, packed, result) };
        host.mailbox.write(result);
        Ok(errno)
    })
}

/// # Safety
/// The function must have this signature, and be sound to call with these arguments.
#[inline(always)]
unsafe fn invoke(
    function: unsafe extern "C" fn(),
    signature: &Signature,
    packed: &[u64],
    result: &mut [u64],
) -> i32 {
    if signature.is_plain {
        // Variadic, so that it also suits a function that is.
        type Plain = unsafe extern "C" fn(u64, ...) -> u64;
        let [a, b, c, d, e, f]: [u64; REGISTERS] =
            std::array::from_fn(|index| packed.get(index).copied().unwrap_or(0));
        sys::set_errno(0);
        // SAFETY: where a signature is plain, a function ignores the registers it does not need.
        result[0] =
            unsafe { transmute::<unsafe extern "C" fn(), Plain>(function)(a, b, c, d, e, f) };
        return sys::errno();
    }
    with_words(signature.parameters.len(), |addresses| {
        for (address, bytes) in addresses.iter_mut().zip(&signature.parameters) {
            *address = packed[bytes.start / 8..].as_ptr().expose_provenance() as u64;
        }
        let (cif, result) = (signature.cif.as_raw_ptr(), result.as_mut_ptr().cast());
        let addresses = addresses.as_mut_ptr().cast::<*mut c_void>();
        sys::set_errno(0);
        // SAFETY: there is an address for each parameter, and room for the result.
        unsafe { libffi::raw::ffi_call(cif, Some(function), result, addresses) };
        sys::errno()
    })
}
