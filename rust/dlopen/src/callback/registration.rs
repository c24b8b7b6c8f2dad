//! The code that C calls for a callback.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::mem::transmute;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};

use libffi::low::{self, ffi_cif};
use libffi::middle::Closure;

use super::fire::Callback;
use super::thunks::Thunk;
use crate::mailbox::with_words;

/// The address of every callback in the process.
static ADDRESSES: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());

/// A callback with its code. Dropping it frees the code.
pub(crate) struct Registration {
    code: Code,
    callback: Arc<Callback>,
}

enum Code {
    Thunk(Thunk),
    Libffi(Closure<'static>),
}

impl Registration {
    pub(crate) fn new(callback: Arc<Callback>) -> Option<Self> {
        // SAFETY: the code that keeps this reference is dropped before the `Arc` is.
        let target = unsafe { &*Arc::as_ptr(&callback) };
        let code = match Thunk::new(target) {
            Some(thunk) => Code::Thunk(thunk),
            None => Code::Libffi(closure_for(target)?),
        };
        let registration = Self { code, callback };
        ADDRESSES.lock().ok()?.insert(registration.address());
        Some(registration)
    }

    pub(crate) fn address(&self) -> usize {
        match &self.code {
            Code::Thunk(thunk) => thunk.address(),
            Code::Libffi(closure) => *closure.code_ptr() as usize,
        }
    }

    pub(crate) fn exists_at(address: usize) -> bool {
        ADDRESSES.lock().is_ok_and(|addresses| addresses.contains(&address))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.callback.is_closed.store(true, Ordering::Relaxed);
        ADDRESSES.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.address());
    }
}

fn closure_for(callback: &'static Callback) -> Option<Closure<'static>> {
    // SAFETY: only libffi's C calls it, and the two function types have the same ABI.
    let entry =
        unsafe { transmute::<*const (), low::Callback<Callback, c_void>>(from_libffi as _) };
    Closure::try_new(callback.signature.cif.clone(), entry, callback).ok()
}

unsafe extern "C-unwind" fn from_libffi(
    _: &ffi_cif,
    result: *mut u8,
    addresses: *const *const u8,
    callback: *const Callback,
) {
    // SAFETY: a callback lives for as long as C may call it.
    let callback = unsafe { &*callback };
    let signature = callback.signature;
    with_words(signature.argument_words + signature.result_words(), |words| {
        let (packed, answer) = words.split_at_mut(signature.argument_words);
        for (index, bytes) in signature.parameters.iter().enumerate() {
            let place = packed[bytes.start / 8..].as_mut_ptr().cast::<u8>();
            // SAFETY: libffi gives the address of each argument, and the words have room for it.
            unsafe { place.copy_from_nonoverlapping(*addresses.add(index), bytes.len()) };
        }
        callback.fire(packed, answer);
        // SAFETY: libffi gives room for the result, and a word for any scalar.
        unsafe { result.copy_from_nonoverlapping(answer.as_ptr().cast(), signature.result_size) };
    });
}
