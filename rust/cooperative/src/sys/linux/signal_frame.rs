//! Finds out whether a signal handler is running, whoever installed it.
//!
//! To run a handler, the kernel saves the registers on the stack, including a known constant. A
//! quick search for it rules out most calls. A match may be ordinary data, or be left from a
//! handler that has returned, so the unwinder confirms it.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::{offset_of, zeroed};
use std::ops::Range;
use std::ptr::null;

use libc::{mcontext_t, ucontext_t};

use super::errno;

/// The constant, and where it is in a `ucontext_t`: the selectors `fs` and `ss`.
#[cfg(target_arch = "x86_64")]
const MARK: (u32, usize) = (0x002b_0000, REGISTERS + 8 * libc::REG_CSGSFS as usize + 4);
/// `FPSIMD_MAGIC`, which starts the 4 KiB that end the saved registers.
#[cfg(target_arch = "aarch64")]
const MARK: (u32, usize) = (0x4650_8001, REGISTERS + size_of::<mcontext_t>() - 4096);

#[cfg(target_arch = "x86_64")]
const STACK_POINTER: usize = REGISTERS + offset_of!(mcontext_t, gregs) + 8 * libc::REG_RSP as usize;
#[cfg(target_arch = "aarch64")]
const STACK_POINTER: usize = REGISTERS + offset_of!(mcontext_t, sp);

const REGISTERS: usize = offset_of!(ucontext_t, uc_mcontext);
const MASK: usize = offset_of!(ucontext_t, uc_sigmask);

thread_local! {
    /// The unwinder's own calls may be redirected, and must be plain.
    static IS_UNWINDING: Cell<bool> = const { Cell::new(false) };
}

type Step = unsafe extern "C" fn(frame: *mut c_void, data: *mut c_void) -> c_int;

unsafe extern "C" {
    fn wmemchr(start: *const u32, value: u32, count: usize) -> *const u32;
    fn _Unwind_Backtrace(step: Step, data: *mut c_void) -> c_int;
    fn _Unwind_GetIPInfo(frame: *mut c_void, is_interrupted: *mut c_int) -> usize;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
}

/// `stack` is the running job's.
#[inline]
pub(super) fn is_in_handler(stack: Range<usize>) -> bool {
    let local = 0_usize;
    let here = (&raw const local).addr();
    let is_on_stack = stack.contains(&here);
    if is_on_stack && marks(here..stack.end).next().is_none() {
        return false;
    }
    let saved = errno::get();
    let answer = if is_on_stack { has_live_frame(here..stack.end) } else { is_on_signal_stack() };
    errno::set(saved);
    answer
}

#[cold]
fn has_live_frame(used: Range<usize>) -> bool {
    let contexts = marks(used.clone()).map(|mark| mark - MARK.1).filter(|&context| {
        let is_whole = context >= used.start && context + MASK + 8 <= used.end;
        // SAFETY: it is within the stack.
        is_whole && (context..used.end).contains(&unsafe { word_at(context + STACK_POINTER) })
    });
    let Some(outermost) = contexts.last() else { return false };
    // Without unwind information, go by the mask: a handler's own signal is blocked, as a rule.
    // SAFETY: it is within the stack.
    unwind_to(outermost).unwrap_or_else(|| blocked() & !unsafe { word_at(outermost + MASK) } != 0)
}

/// Whether an unknown stack is a signal stack, rather than a library's coroutine, which may pause.
#[cold]
fn is_on_signal_stack() -> bool {
    // SAFETY: all zeros is a valid `stack_t`, and the call only fills it in.
    let says_so = unsafe {
        let mut stack: libc::stack_t = zeroed();
        libc::sigaltstack(null(), &mut stack) == 0 && stack.ss_flags & libc::SS_ONSTACK != 0
    };
    // With `SS_AUTODISARM`, the kernel does not say.
    says_so || unwind_to(usize::MAX) == Some(true)
}

/// Whether a signal interrupted a frame up to this address. `None` if the unwinder does not get
/// there.
fn unwind_to(limit: usize) -> Option<bool> {
    unsafe extern "C" fn step(frame: *mut c_void, data: *mut c_void) -> c_int {
        const GO_ON: c_int = 0;
        const STOP: c_int = 4;
        let mut is_interrupted = 0;
        // SAFETY: the unwinder passes a frame, and the pair from below.
        unsafe {
            let (limit, answer) = &mut *data.cast::<(usize, Option<bool>)>();
            _Unwind_GetIPInfo(frame, &mut is_interrupted);
            if is_interrupted != 0 || _Unwind_GetCFA(frame) > *limit {
                *answer = Some(is_interrupted != 0);
            }
            if answer.is_some() { STOP } else { GO_ON }
        }
    }
    if IS_UNWINDING.replace(true) {
        return Some(true);
    }
    let mut search = (limit, None::<bool>);
    // SAFETY: the pair outlives the call.
    unsafe { _Unwind_Backtrace(step, (&raw mut search).cast()) };
    IS_UNWINDING.set(false);
    search.1
}

/// The address of each copy of the constant, in a part of the running stack.
fn marks(mut range: Range<usize>) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        // SAFETY: the range is mapped, and C may read what has not been initialised.
        let found = unsafe { wmemchr(range.start as *const u32, MARK.0, range.len() / 4) };
        range.start = if found.is_null() { range.end } else { found.addr() + 4 };
        (!found.is_null()).then(|| found.addr())
    })
}

/// The signals that this thread blocks, a bit for each.
fn blocked() -> usize {
    // SAFETY: all zeros is an empty set, which starts with those bits. The call only fills it in,
    // and cannot fail when it changes nothing.
    unsafe {
        let mut set: libc::sigset_t = zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, null(), &mut set);
        word_at(&raw const set as usize)
    }
}

/// # Safety
/// Eight bytes must be readable there.
unsafe fn word_at(address: usize) -> usize {
    // SAFETY: the caller vouches for it.
    usize::from_ne_bytes(unsafe { (address as *const [u8; 8]).read_volatile() })
}
