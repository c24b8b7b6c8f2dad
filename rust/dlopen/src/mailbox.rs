//! Memory that TypeScript owns and both sides use, by turns. `ffi/dlopen/mailbox.ts` mirrors it.

use std::cell::Cell;

/// The most that a signature's arguments, or its result, may take.
pub(crate) const VALUE_WORDS: usize = 4096;

#[repr(C)]
pub(crate) struct Mailbox {
    /// Nonzero while TypeScript starts or resumes a suspending call.
    pub(crate) driving: Cell<u32>,
    /// The number of the callback that C has fired. TypeScript clears it.
    pub(crate) callback: Cell<u32>,
    /// Nonzero if that happened with pausing blocked.
    pub(crate) blocked: Cell<u32>,
    /// Nonzero if the values hold the callback's result. This side clears it.
    pub(crate) answered: Cell<u32>,
    /// With the next field and the values, the call to start.
    pub(crate) signature: Cell<u32>,
    pub(crate) function: Cell<Option<unsafe extern "C" fn()>>,
    values: [Cell<u64>; VALUE_WORDS],
}

impl Mailbox {
    #[inline(always)]
    pub(crate) fn write(&self, words: &[u64]) {
        self.values.iter().zip(words).for_each(|(value, &word)| value.set(word));
    }

    #[inline(always)]
    pub(crate) fn read(&self, words: &mut [u64]) {
        self.values.iter().zip(words).for_each(|(value, word)| *word = value.get());
    }

    /// Reads a callback's result. False if TypeScript gave none.
    #[inline(always)]
    pub(crate) fn take_answer(&self, result: &mut [u64]) -> bool {
        self.read(result);
        self.answered.take() != 0
    }
}

/// Lends `count` zeroed words, from the stack if they are few.
#[inline(always)]
pub(crate) fn with_words<T>(count: usize, action: impl FnOnce(&mut [u64]) -> T) -> T {
    let (mut few, mut many) = ([0; 16], Vec::new());
    action(few.get_mut(..count).unwrap_or_else(|| {
        many.resize(count, 0);
        &mut many
    }))
}
