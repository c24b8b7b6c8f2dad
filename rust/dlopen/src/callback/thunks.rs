//! Ready-made code for callbacks whose arguments are all in registers.
//!
//! A libffi closure sorts out its arguments anew at each call, three frames deep. A thunk jumps
//! straight to one function with the argument registers as they are. They are written for Linux on
//! x86-64; elsewhere there are none.

use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, Ordering};

use super::fire::Callback;
use crate::types::signature::Passing;

/// Callbacks beyond this many at once use libffi.
const COUNT: usize = if cfg!(all(target_os = "linux", target_arch = "x86_64")) { 1024 } else { 0 };
const THUNK_SIZE: usize = 16;

/// Each thunk's callback, or null while it is free.
static TARGETS: [AtomicPtr<Callback>; COUNT] =
    [const { AtomicPtr::new(std::ptr::null_mut()) }; COUNT];
/// Where the search for a free thunk starts.
static NEXT: Mutex<usize> = Mutex::new(0);

/// One of the thunks, in use.
pub(crate) struct Thunk(usize);

impl Thunk {
    /// `None` if the signature does not suit a thunk, or every one is in use.
    pub(crate) fn new(callback: &'static Callback) -> Option<Self> {
        if callback.signature.passing == Passing::Other {
            return None;
        }
        let mut next = NEXT.lock().ok()?;
        let is_free = |&index: &usize| TARGETS[index].load(Ordering::Acquire).is_null();
        let index = (*next..COUNT).chain(0..*next).find(is_free)?;
        TARGETS[index].store(std::ptr::from_ref(callback).cast_mut(), Ordering::Release);
        *next = index + 1;
        Some(Self(index))
    }

    pub(crate) fn address(&self) -> usize {
        code::start() + self.0 * THUNK_SIZE
    }
}

impl Drop for Thunk {
    fn drop(&mut self) {
        TARGETS[self.0].store(std::ptr::null_mut(), Ordering::Release);
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod code {
    use super::{COUNT, Callback, Passing, TARGETS, THUNK_SIZE};
    use crate::types::signature::{FLOAT_REGISTERS, REGISTERS};

    pub(super) fn start() -> usize {
        (thunks as *const () as usize).next_multiple_of(THUNK_SIZE)
    }

    /// Each thunk passes its callback in `xmm7`, which is `target` below.
    #[unsafe(naked)]
    unsafe extern "C-unwind" fn thunks() {
        std::arch::naked_asm!(
            ".cfi_startproc",
            ".set .Lfermata_thunk, 0",
            ".rept {count}",
            ".balign {size}",
            "movq xmm7, qword ptr [rip + {targets} + 8 * .Lfermata_thunk]",
            "jmp {detour}",
            ".set .Lfermata_thunk, .Lfermata_thunk + 1",
            ".endr",
            ".cfi_endproc",
            count = const COUNT,
            size = const THUNK_SIZE,
            targets = sym TARGETS,
            detour = sym detour,
        )
    }

    /// Runs [`enter`] with C's call taken off the processor's stack of predicted returns.
    ///
    /// Left there, it would make both the pause and the return to C mispredict. The `ret` here
    /// misses instead, once, and [`leave`] goes back to C with a jump.
    ///
    /// To an unwinder it is a frame that has called `enter`, so backtraces and exceptions pass.
    #[unsafe(naked)]
    unsafe extern "C-unwind" fn detour() {
        std::arch::naked_asm!(
            ".cfi_startproc",
            ".irp saved, rbp, rbx, r12, r13, r14, r15",
            "push \\saved; .cfi_adjust_cfa_offset 8; .cfi_rel_offset \\saved, 0",
            ".endr",
            "lea r11, [rip + 2f]",
            "push r11; .cfi_adjust_cfa_offset 8",
            "ret; .cfi_adjust_cfa_offset -8",
            // The last argument, then a return address that is never used.
            "2: push rsp; .cfi_adjust_cfa_offset 8",
            "lea r11, [rip + 3f]",
            "push r11; .cfi_adjust_cfa_offset 8",
            "jmp {enter}; .cfi_adjust_cfa_offset -8",
            // An unwinder looks up the byte before a return address.
            "nop",
            "3: ud2",
            ".cfi_endproc",
            enter = sym enter,
        )
    }

    /// Undoes [`detour`], whose saved registers are at `rdx`.
    #[unsafe(naked)]
    unsafe extern "C" fn leave() {
        std::arch::naked_asm!(
            ".cfi_startproc",
            ".cfi_def_cfa rdx, 56",
            ".cfi_offset rbp, -16; .cfi_offset rbx, -24; .cfi_offset r12, -32",
            ".cfi_offset r13, -40; .cfi_offset r14, -48; .cfi_offset r15, -56",
            "mov rsp, rdx; .cfi_def_cfa_register rsp",
            ".irp saved, r15, r14, r13, r12, rbx, rbp",
            "pop \\saved; .cfi_adjust_cfa_offset -8; .cfi_restore \\saved",
            ".endr",
            "pop rcx; .cfi_adjust_cfa_offset -8; .cfi_register rip, rcx",
            "jmp rcx",
            ".cfi_endproc",
        )
    }

    #[rustfmt::skip]
    extern "C-unwind" fn enter(
        a: u64, b: u64, c: u64, d: u64, e: u64, f: u64,
        s: f64, t: f64, u: f64, v: f64, w: f64, x: f64, y: f64,
        target: f64,
        saved: *const u64,
    ) -> ! {
        let callback = std::ptr::with_exposed_provenance::<Callback>(target.to_bits() as usize);
        let mut result = [0];
        // SAFETY: a thunk's target is null, or lives for as long as C may call the thunk.
        if let Some(callback) = unsafe { callback.as_ref() } {
            let integers = [a, b, c, d, e, f];
            match callback.signature.passing {
                Passing::Mixed { floats, .. } => {
                    let packed = interleave(integers, [s, t, u, v, w, x, y], floats);
                    callback.fire(&packed, &mut result);
                }
                _ => callback.fire(&integers, &mut result),
            }
        }
        // SAFETY: `saved` is what `detour` pushed, above which is C's return address, and this
        // frame holds nothing to drop. C reads whichever result register it expects.
        unsafe {
            std::arch::asm!(
                "jmp {leave}",
                leave = sym leave,
                in("rdx") saved,
                in("rax") result[0],
                in("xmm0") result[0],
                options(noreturn),
            )
        }
    }

    /// Puts the two kinds of register back into the order of the parameters.
    #[inline(always)]
    fn interleave(
        integers: [u64; REGISTERS],
        floats: [f64; FLOAT_REGISTERS],
        mask: u16,
    ) -> [u64; REGISTERS + FLOAT_REGISTERS] {
        let (mut integers, mut floats) = (integers.iter(), floats.iter());
        std::array::from_fn(|index| match mask >> index & 1 {
            0 => integers.next().copied().unwrap_or(0),
            _ => floats.next().map_or(0, |float| float.to_bits()),
        })
    }
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
mod code {
    pub(super) fn start() -> usize {
        unreachable!("there are thunks only on x86-64 Linux")
    }
}
