//! Memory that the host owns and both sides read, during calls only. `ffi/host.ts` mirrors it.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

const AREA_SIZE: usize = 4064;

#[repr(C)]
pub(crate) struct Shared {
    /// A call's second result.
    value: i32,
    /// The length of the reply that `reply_take` will copy.
    reply_len: u32,
    /// Pointer-sized values, in either direction.
    words: [u64; 2],
    _padding: u64,
    /// A job's arguments if they fit, a short reply, or a batch of reports.
    area: [u8; AREA_SIZE],
}

pub(crate) struct Mailbox {
    shared: NonNull<Shared>,
    reply: RefCell<Vec<u8>>,
    /// A job's arguments, if they are too large for the shared memory.
    large_args: Cell<Vec<u8>>,
}

impl Mailbox {
    /// # Safety
    /// The memory must be aligned, and valid and untouched by others during every call of the host.
    pub(crate) unsafe fn new(shared: NonNull<Shared>) -> Self {
        Self { shared, reply: RefCell::default(), large_args: Cell::default() }
    }

    #[inline]
    pub(crate) fn set_value(&self, value: i32) {
        // SAFETY: see `new`.
        unsafe { (*self.shared.as_ptr()).value = value };
    }

    pub(crate) fn words(&self) -> [usize; 2] {
        // SAFETY: see `new`.
        unsafe { (*self.shared.as_ptr()).words }.map(|word| word as usize)
    }

    pub(crate) fn set_words(&self, words: [usize; 2]) {
        // SAFETY: see `new`.
        unsafe { (*self.shared.as_ptr()).words = words.map(|word| word as u64) };
    }

    pub(crate) fn reply(&self, bytes: Vec<u8>) {
        // SAFETY: see `new`.
        unsafe { (*self.shared.as_ptr()).reply_len = bytes.len().try_into().unwrap_or(u32::MAX) };
        self.reply.replace(bytes);
    }

    /// Replies with 32-bit integers, and returns how many.
    pub(crate) fn reply_integers(&self, integers: impl IntoIterator<Item = i32>) -> i32 {
        let bytes: Vec<u8> = integers.into_iter().flat_map(i32::to_ne_bytes).collect();
        let count = bytes.len() / size_of::<i32>();
        self.reply(bytes);
        count as i32
    }

    /// Writes one report of a batch: its kind, its subject and a value.
    #[inline]
    pub(crate) fn set_report(&self, index: usize, report: [i32; 3]) {
        assert!((index + 1) * size_of_val(&report) <= AREA_SIZE);
        // SAFETY: see `new`. The area is as aligned as the words before it, and the index is
        // checked.
        unsafe {
            (&raw mut (*self.shared.as_ptr()).area).cast::<[i32; 3]>().add(index).write(report)
        };
    }

    pub(crate) fn take_reply(&self) -> Vec<u8> {
        self.reply.take()
    }

    pub(crate) fn stage_args(&self, args: Vec<u8>) {
        self.large_args.set(args);
    }

    /// Calls `action` with the next job's arguments: from the area if they fit, or else the staged
    /// copy.
    #[inline(always)]
    pub(crate) fn with_args<T>(&self, len: usize, action: impl FnOnce(&[u8]) -> T) -> T {
        let large;
        // SAFETY: see `new`.
        action(match unsafe { &(*self.shared.as_ptr()).area }.get(..len) {
            Some(small) => small,
            None => {
                large = self.large_args.take();
                &large
            }
        })
    }
}
