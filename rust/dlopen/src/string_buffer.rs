//! Copies the string arguments of ordinary calls, which is quicker here than in JavaScript.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::slice;

use fermata_addon::sys::{self, Status, napi_env, napi_value};

/// In UTF-16 units, as in `ffi/dlopen/native.ts`. Each takes at most three bytes of UTF-8.
const LONGEST: usize = 512;
const CAPACITY: usize = 16 * 1024;

/// Memory that is used again once it is half full and no call is using it.
pub(crate) struct StringBuffer {
    bytes: Box<[Cell<u8>]>,
    used: Cell<usize>,
}

impl StringBuffer {
    pub(crate) fn new() -> Self {
        Self { bytes: vec![Cell::new(0); CAPACITY].into(), used: Cell::new(0) }
    }

    /// Starts again at the beginning if over half is used. No call may be using an earlier copy.
    #[inline(always)]
    pub(crate) fn rewind(&self) {
        if self.used.get() > CAPACITY / 2 {
            self.used.set(0);
        }
    }

    /// The address of a copy in UTF-8, unless the value is no string, has a NUL, or does not fit.
    ///
    /// # Safety
    /// The value must belong to the current Node-API call.
    #[inline(always)]
    pub(crate) unsafe fn copy(&self, env: napi_env, value: napi_value) -> Option<u64> {
        // V8 gives UTF-16 in a third of the time that it takes to give UTF-8.
        let mut units = [MaybeUninit::<u16>::uninit(); LONGEST + 2];
        let (start, mut count) = (units.as_mut_ptr().cast(), 0);
        // SAFETY: the runtime stays within the buffer, and says how many units it has written.
        let units = unsafe {
            let status =
                sys::napi_get_value_string_utf16(env, value, start, units.len(), &mut count);
            (status == Status::napi_ok && count <= LONGEST)
                .then(|| slice::from_raw_parts(start, count))?
        };
        let room = self.bytes.get(self.used.get()..)?.get(..=3 * count)?;
        let len = if copy_ascii(units, room) { count } else { encode(units, room)? };
        room[len].set(0);
        self.used.set(self.used.get() + len + 1);
        Some(room.as_ptr().expose_provenance() as u64)
    }
}

/// False if there is any other unit, or a NUL.
#[inline(always)]
fn copy_ascii(units: &[u16], room: &[Cell<u8>]) -> bool {
    let mut seen = 0;
    for (&unit, byte) in units.iter().zip(room) {
        byte.set(unit as u8);
        seen |= unit | unit.wrapping_sub(1);
    }
    seen < 0x80
}

/// Gives the length, unless there is a NUL. A lone surrogate becomes U+FFFD, as in `TextEncoder`.
#[inline(never)]
fn encode(units: &[u16], room: &[Cell<u8>]) -> Option<usize> {
    let mut len = 0;
    for letter in char::decode_utf16(units.iter().copied()) {
        let letter =
            Some(letter.unwrap_or(char::REPLACEMENT_CHARACTER)).filter(|&it| it != '\0')?;
        for &byte in letter.encode_utf8(&mut [0; 4]).as_bytes() {
            room.get(len)?.set(byte);
            len += 1;
        }
    }
    Some(len)
}
