//! The body of a suspending call's job.

use std::ffi::c_void;
use std::mem::transmute;

use crate::host::Host;
use crate::mailbox::{Mailbox, with_words};
use crate::signature::{Passing, REGISTERS, Signature};
use crate::sys;

/// Makes the call that is in the mailbox, leaves its result there, and returns its `errno`.
pub(crate) fn foreign_call(_: &[u8]) -> Result<i32, &'static str> {
    const MALFORMED: &str = "the mailbox holds no call";
    let host = Host::find_by(|host| host.mailbox.driving.get() != 0).ok_or(MALFORMED)?;
    let mailbox = host.mailbox;
    let signature = host.signature(mailbox.signature.get()).ok_or(MALFORMED)?;
    let function = mailbox.function.get().ok_or(MALFORMED)?;
    // SAFETY: whoever declares a function vouches for its signature and its arguments.
    Ok(unsafe {
        match signature.passing {
            Passing::Integers => call_directly(function, mailbox),
            _ => call_with_libffi(function, signature, mailbox),
        }
    })
}

/// # Safety
/// The function must pass only integers, and be sound to call with the mailbox's values.
#[inline(always)]
unsafe fn call_directly(function: unsafe extern "C" fn(), mailbox: &Mailbox) -> i32 {
    // Variadic, so that it also suits a function that is.
    type Direct = unsafe extern "C" fn(u64, ...) -> u64;
    let mut registers = [0; REGISTERS];
    mailbox.read(&mut registers);
    let [a, b, c, d, e, f] = registers;
    sys::set_errno(0);
    // SAFETY: the function ignores the registers that it does not need.
    let result = unsafe { transmute::<unsafe extern "C" fn(), Direct>(function)(a, b, c, d, e, f) };
    mailbox.write(&[result]);
    sys::errno()
}

/// # Safety
/// The function must have this signature, and be sound to call with the mailbox's values.
unsafe fn call_with_libffi(
    function: unsafe extern "C" fn(),
    signature: &Signature,
    mailbox: &Mailbox,
) -> i32 {
    let count = signature.parameters.len();
    // Other calls use the mailbox during a pause, when C may have written part of its result.
    with_words(count + signature.argument_words + signature.result_words(), |words| {
        let (addresses, words) = words.split_at_mut(count);
        let (packed, result) = words.split_at_mut(signature.argument_words);
        mailbox.read(packed);
        let packed = packed.as_mut_ptr().expose_provenance();
        for (address, bytes) in addresses.iter_mut().zip(&signature.parameters) {
            *address = (packed + bytes.start) as u64;
        }
        let (cif, addresses) = (signature.cif.as_raw_ptr(), addresses.as_mut_ptr());
        let place = result.as_mut_ptr().cast::<c_void>();
        sys::set_errno(0);
        // SAFETY: there is an address for each parameter, and room for the result.
        unsafe { libffi::raw::ffi_call(cif, Some(function), place, addresses.cast()) };
        mailbox.write(result);
        sys::errno()
    })
}
