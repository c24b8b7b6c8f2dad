//! Memory that TypeScript owns and both sides use, one at a time. `ffi/dlopen/mailbox.ts` mirrors
//! it.

use std::cell::Cell;

/// The most that a signature's arguments, or its result, may take.
pub(crate) const VALUE_WORDS: usize = 4096;

#[repr(C)]
pub(crate) struct Mailbox {
    /// Nonzero while TypeScript starts or resumes a suspending call; see also [`TIMED`].
    pub(crate) resuming: Cell<u32>,
    /// The number of the callback that C has fired. TypeScript clears it.
    pub(crate) callback: Cell<u32>,
    /// 1 if that happened with pausing blocked; see also [`LOCK_WAIT`].
    pub(crate) blocked: Cell<u32>,
    /// What its handler has left here: nothing, [`VALUE`], [`TAIL_CALL`] or [`ABANDON`]. This side
    /// clears it.
    pub(crate) answer: Cell<u32>,
    /// With `function` and `values`, describes the call to make.
    pub(crate) signature: Cell<u32>,
    /// The number of the suspending call that starts, or of what a queued event is about.
    pub(crate) subject: Cell<u32>,
    /// With a request: the nonblocking call that makes it, or 0.
    pub(crate) call: Cell<u32>,
    /// With a request: identifies the thread or job that makes it.
    pub(crate) asker: Cell<u32>,
    pub(crate) function: Cell<Option<Function>>,
    /// With a suspending call: its traits, the size of its stack, and its `CallThread` or 0.
    pub(crate) traits: Cell<u32>,
    pub(crate) stack_kib: Cell<u32>,
    pub(crate) thread: Cell<u32>,
    /// A clock that is cheap to read, and moves every few milliseconds.
    pub(crate) tick: Cell<u32>,
    /// While a function runs that is declared as a leaf: its signature's handle plus one.
    pub(crate) leaf: Cell<u32>,
    values: [Cell<u64>; VALUE_WORDS],
}

/// Any C function.
pub(crate) type Function = unsafe extern "C-unwind" fn();

pub(crate) const VALUE: u32 = 1;
pub(crate) const TAIL_CALL: u32 = 2;
pub(crate) const ABANDON: u32 = 3;

/// As `resuming`: a handler has awaited, so TypeScript wants the `tick`.
pub(crate) const TIMED: u32 = 2;

/// As `blocked`, with no callback: the job is about to resume other paused calls. TypeScript drops
/// those whose memory is gone, clears this, and resumes the job at once.
pub(crate) const LOCK_WAIT: u32 = 2;

impl Mailbox {
    /// Writes a callback's number and arguments for TypeScript.
    #[inline(always)]
    pub(crate) fn ask(&self, callback: u32, packed: &[u64], is_blocked: bool) {
        self.callback.set(callback);
        self.blocked.set(is_blocked.into());
        self.write(packed);
    }

    /// Copies a word at a time: a wider load of words that were just stored would stall the CPU.
    #[inline(always)]
    pub(crate) fn write(&self, words: &[u64]) {
        for (value, &word) in self.values.iter().zip(words) {
            // SAFETY: it is a cell's own pointer.
            unsafe { value.as_ptr().write_volatile(word) };
        }
    }

    #[inline(always)]
    pub(crate) fn read(&self, words: &mut [u64]) {
        self.values.iter().zip(words).for_each(|(value, word)| *word = value.get());
    }

    #[inline(always)]
    pub(crate) fn value(&self, word: usize) -> &Cell<u64> {
        &self.values[word]
    }

    pub(crate) fn to_vec(&self, count: usize) -> Vec<u64> {
        self.values.iter().take(count).map(Cell::get).collect()
    }
}

/// Lends `count` zeroed words, at most three times [`VALUE_WORDS`]. They are on the stack, since C
/// may drop this frame.
#[inline(always)]
pub(crate) fn with_words(count: usize, action: impl FnOnce(&mut [u64])) {
    #[inline(never)]
    fn lend<const MOST: usize>(count: usize, action: impl FnOnce(&mut [u64])) {
        action(&mut [0; MOST][..count]);
    }

    match count {
        ..=24 => action(&mut [0; 24][..count]),
        25..=512 => lend::<512>(count, action),
        _ => lend::<{ 3 * VALUE_WORDS }>(count, action),
    }
}

#[inline(always)]
pub(crate) fn copy_words(from: &[u64], to: &mut [u64]) {
    to.iter_mut().zip(from).for_each(|(to, &word)| *to = word);
}
