//! Keeps a backtrace right at every instruction of a switch, where a profiler may ask for one.
//!
//! corosensei switches in inline assembly, which moves the stack pointer and does not tell the
//! unwinder. So the function around that assembly must be unwound by its frame pointer instead. The
//! frame pointer changes sides in one instruction, and the functions on both sides save the same
//! registers, so the unwind rules of either fit both frames.
//!
//! On x86-64, four instructions at the start of a coroutine have no right rule. There an unwinder
//! takes the saved frame pointer, or the first word of the coroutine's closure, for a return
//! address. Both point to readable data, so the backtrace ends without a fault.

use std::mem::MaybeUninit;

/// A function that has one of these in its frame must realign its stack, and so must keep a frame
/// pointer. corosensei passes so large a value by its address, from the function that switches.
/// That holds wherever the function is inlined, and needs no compiler flag.
#[repr(C, align(32))]
pub(super) struct Aligned<T>(pub(super) T);

/// A frame pointer, and then the address of an instruction in that frame's function.
pub(super) type FrameRecord = MaybeUninit<Aligned<[usize; 2]>>;

/// Describes the calling function in `record`, which must be its local, and gives the record's
/// address. On other processors than x86-64 and arm64 it gives 0.
#[inline(always)]
pub(super) fn record_frame(record: &mut FrameRecord) -> usize {
    let address = record.as_mut_ptr().expose_provenance();
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it only fills the record.
    unsafe {
        std::arch::asm!(
            "lea {pc}, [rip]", "mov [{record}], rbp", "mov [{record} + 8], {pc}",
            record = in(reg) address, pc = out(reg) _, options(nostack, preserves_flags),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!(
            "adr {pc}, 2f", "2: stp x29, {pc}, [{record}]",
            record = in(reg) address, pc = out(reg) _, options(nostack, preserves_flags),
        );
    }
    if cfg!(any(target_arch = "x86_64", target_arch = "aarch64")) { address } else { 0 }
}
