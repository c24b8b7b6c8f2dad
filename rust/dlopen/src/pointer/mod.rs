//! Addresses, and the memory at them, for `UnsafePointer` and `UnsafePointerView`.
//!
//! An address comes as its two halves. Whoever passes one vouches for the memory there.

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::{self, null_mut};
use std::slice;

use fermata_addon::sys::{self, Status, napi_callback_info, napi_env, napi_value};
use fermata_addon::{Export, Parameter, arguments};

/// No runtime's strings are longer.
const LONGEST_STRING: usize = 1 << 29;

unsafe extern "C" {
    fn free(memory: *mut c_void);
}

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Returns the unsigned integer of 1, 2 or 4 bytes that is at an address.
    fn memory_read(low: i32, high: i32, size: u32) {
        let start = at(low, high);
        // SAFETY: the caller vouches for the memory.
        unsafe {
            match size {
                1 => start.read().into(),
                2 => start.cast::<u16>().read_unaligned().into(),
                _ => start.cast::<i32>().read_unaligned(),
            }
        }
    }

    /// Fills a buffer of `len` bytes from an address.
    fn memory_copy(low: i32, high: i32, buffer: *mut u8, len: u32) {
        if len > 0 {
            // SAFETY: the caller vouches for the memory, and the buffer has room.
            unsafe { buffer.copy_from(at(low, high), len as usize) };
        }
        0
    }

    /// Copies a buffer of `len` bytes to an address.
    fn memory_write(low: i32, high: i32, buffer: *const u8, len: u32) {
        if len > 0 {
            // SAFETY: the caller vouches for the memory, and the buffer has that many bytes.
            unsafe { buffer.copy_to(at(low, high), len as usize) };
        }
        0
    }

    /// Returns how many units of `size` bytes come before one that is zero, or -1 for too many.
    fn memory_count(low: i32, high: i32, size: u32) {
        let (start, size) = (at(low, high), size as usize);
        // SAFETY: the caller vouches for the memory up to that unit.
        let unit = |index| unsafe { slice::from_raw_parts(start.add(index * size), size) };
        let end = (0..LONGEST_STRING).find(|&index| unit(index).iter().all(|&byte| byte == 0));
        end.map_or(-1, |count| count as i32)
    }

    /// Gives an address to the process's `free`.
    fn memory_free(low: i32, high: i32) {
        // SAFETY: the caller vouches that it came from `malloc`.
        unsafe { free(at(low, high).cast()) };
        0
    }

    /// Writes the address of a buffer to a word of the mailbox.
    fn buffer_address(mailbox: *mut u8, word: u32, buffer: *const u8) {
        // SAFETY: the caller passes its mailbox, and a word within it.
        unsafe { mailbox.cast::<*const u8>().add(word as usize).write(buffer) };
        0
    }
}

/// The exports that return a JavaScript value. They throw or give `undefined` on failure.
pub(crate) const VALUE_EXPORTS: &[Export] = &[
    Export { name: "memory_string", parameters: &["i32", "i32"], call: memory_string },
    Export { name: "memory_borrow", parameters: &["i32", "i32", "value"], call: memory_borrow },
];

unsafe extern "C" fn memory_string(env: napi_env, info: napi_callback_info) -> napi_value {
    // SAFETY: the runtime is making this call, and its caller vouches for the memory.
    unsafe {
        let [low, high] = arguments(env, info).map(|half| i32::read(half));
        to_javascript(env, CStr::from_ptr(at(low, high).cast()))
    }
}

/// Copies a C string, with U+FFFD for whatever is not UTF-8. It throws if that fails.
///
/// # Safety
/// The runtime must be making a call with this `env`.
pub(crate) unsafe fn to_javascript(env: napi_env, text: &CStr) -> napi_value {
    let (bytes, mut string) = (text.to_bytes(), null_mut());
    // SAFETY: the caller vouches for `env`, and each text has the length that is given.
    unsafe {
        // Latin-1 is copied with no decoding.
        let status = if bytes.is_ascii() {
            sys::napi_create_string_latin1(env, text.as_ptr(), bytes.len() as _, &mut string)
        } else {
            let text = text.to_string_lossy();
            sys::napi_create_string_utf8(env, text.as_ptr().cast(), text.len() as _, &mut string)
        };
        if status != Status::napi_ok {
            let message = c"The C string is longer than this runtime's strings can be";
            sys::napi_throw_range_error(env, ptr::null(), message.as_ptr());
        }
    }
    string
}

/// Makes an `ArrayBuffer` of the memory itself, of a length in bytes.
unsafe extern "C" fn memory_borrow(env: napi_env, info: napi_callback_info) -> napi_value {
    let (mut buffer, mut bytes) = (null_mut(), 0);
    // SAFETY: as above.
    unsafe {
        let [low, high, length] = arguments(env, info);
        sys::napi_get_value_int64(env, length.raw, &mut bytes);
        let start = at(i32::read(low), i32::read(high)).cast();
        sys::napi_create_external_arraybuffer(
            env,
            start,
            bytes as _,
            None,
            null_mut(),
            &mut buffer,
        );
    }
    buffer
}

/// This and `join` convert between Deno's pointers and their bits faster than Deno's own functions.
#[unsafe(no_mangle)]
unsafe extern "C" fn fermata_dlopen_pointer_write(words: *mut usize, index: u32, pointer: usize) {
    // SAFETY: the caller passes its mailbox, and an index within it.
    unsafe { words.add(index as usize).write(pointer) };
}

#[unsafe(export_name = "fermata_dlopen_pointer_join")]
pub(crate) extern "C" fn join(low: i32, high: i32) -> usize {
    (high as usize) << 32 | low as u32 as usize
}

/// Borrows a string argument of an export.
///
/// # Safety
/// `start` must be null, or point to bytes that end in a NUL.
pub(crate) unsafe fn string<'a>(start: *const u8) -> Option<&'a CStr> {
    // SAFETY: the caller vouches for the bytes.
    (!start.is_null()).then(|| unsafe { CStr::from_ptr(start.cast()) })
}

/// Copies the string that `word` points to, and points it to the copy.
///
/// # Safety
/// The word must be null, or the address of a C string.
pub(crate) unsafe fn copy_string(word: &mut u64) -> Option<CString> {
    let start = ptr::with_exposed_provenance::<c_char>(*word as usize);
    // SAFETY: the caller vouches for the string.
    let copy = (!start.is_null()).then(|| unsafe { CStr::from_ptr(start) }.to_owned())?;
    *word = copy.as_ptr().expose_provenance() as u64;
    Some(copy)
}

fn at(low: i32, high: i32) -> *mut u8 {
    ptr::with_exposed_provenance_mut(join(low, high))
}
