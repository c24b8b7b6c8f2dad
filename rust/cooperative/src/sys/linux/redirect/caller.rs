//! Calls the loader on a library's behalf.
//!
//! `dlopen` and `dlsym` identify their caller by the return address. That decides `$ORIGIN`, the
//! `RUNPATH`, the scope of `RTLD_DEFAULT` and the start of `RTLD_NEXT`. So they are given a return
//! address inside the library, which points to instructions that only return.

use std::arch::naked_asm;
use std::slice;

use libc::{PF_R, PF_X};
use object::elf::{DT_FINI, DT_INIT};

use super::image::Image;

/// `ret`.
#[cfg(target_arch = "x86_64")]
const EPILOGUES: [&[u8]; 1] = [&[0xc3]];
/// `ldp x29, x30, [sp], #16` and `ret`, without and with an `autiasp` between them.
#[cfg(target_arch = "aarch64")]
const EPILOGUES: [&[u8]; 2] = [
    &[0xfd, 0x7b, 0xc1, 0xa8, 0xc0, 0x03, 0x5f, 0xd6],
    &[0xfd, 0x7b, 0xc1, 0xa8, 0xbf, 0x23, 0x03, 0xd5, 0xc0, 0x03, 0x5f, 0xd6],
];
const INSTRUCTION_ALIGNMENT: usize = if cfg!(target_arch = "aarch64") { 4 } else { 1 };

/// Calls `function` so that it seems to be called by the object that holds `caller`, if any does.
///
/// # Safety
/// The call must be sound with these integer or pointer arguments, and that object must stay
/// loaded.
pub(in crate::sys) unsafe fn call_as(caller: usize, function: usize, args: [usize; 3]) -> usize {
    type Function = unsafe extern "C-unwind" fn(usize, usize, usize) -> usize;
    let [a, b, c] = args;
    // SAFETY: the caller vouches for both.
    unsafe {
        match Image::at(caller).and_then(find_epilogue) {
            Some((epilogue, kind)) => call_through(a, b, c, function, epilogue, kind),
            None => std::mem::transmute::<usize, Function>(function)(a, b, c),
        }
    }
}

/// An epilogue's address and its index in [`EPILOGUES`]. `_fini` and `_init` are searched first:
/// they have no unwind information, so a backtrace ends there instead of misreading the stack.
fn find_epilogue(image: Image) -> Option<(usize, usize)> {
    let code = || image.mapped(PF_R | PF_X);
    let preferred = [DT_FINI, DT_INIT].into_iter().filter_map(|tag| {
        let start = image.address(tag)?;
        Some(start..code().find(|range| range.contains(&start))?.end)
    });
    preferred.chain(code()).find_map(|range| {
        // SAFETY: the range is within a readable segment.
        let bytes = unsafe { slice::from_raw_parts(range.start as *const u8, range.len()) };
        (0..bytes.len()).step_by(INSTRUCTION_ALIGNMENT).find_map(|offset| {
            let kind = EPILOGUES.iter().position(|it| bytes[offset..].starts_with(it))?;
            Some((range.start + offset, kind))
        })
    })
}

#[unsafe(naked)]
unsafe extern "C-unwind" fn call_through(
    a: usize,
    b: usize,
    c: usize,
    function: usize,
    epilogue: usize,
    kind: usize,
) -> usize {
    // The epilogue runs twice, which keeps the stack aligned.
    #[cfg(target_arch = "x86_64")]
    naked_asm!("push r8", "push r8", "jmp rcx");
    #[cfg(target_arch = "aarch64")]
    naked_asm!(
        "cbz x5, 2f",
        "hint #25", // paciasp
        "2:",
        "stp x29, x30, [sp, #-16]!",
        "mov x29, sp",
        "mov x30, x4",
        "mov x16, x3",
        "br x16",
    );
}
