use std::arch::asm;
use std::arch::x86_64::__cpuid;
use std::cell::Cell;
use std::sync::LazyLock;

/// The six exceptions, as flags in MXCSR and in x87's status, and as masks in x87's control word.
const EXCEPTIONS: u16 = 0x3f;

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Settings {
    sse: u32,
    x87: u16,
}

impl Settings {
    /// Windows has x87 round to 53 bits.
    pub(super) const STANDARD: Self =
        Self { sse: 0x1f80, x87: if cfg!(windows) { 0x27f } else { 0x37f } };
}

#[inline(always)]
pub(super) fn save(place: &Cell<Settings>) {
    // SAFETY: each instruction fills its field, and changes nothing else.
    unsafe {
        asm!("stmxcsr [{0}]", "fnstcw [{0} + 4]", in(reg) place.as_ptr(), options(nostack, preserves_flags));
    }
}

/// Writing a setting stalls most processors, so it is compared first. On Zen 5 it is the other way
/// round for MXCSR: a write is free, while waiting to compare adds 5 ns to a resume.
#[derive(Clone, Copy)]
pub(super) struct Switcher {
    always_writes_sse: bool,
}

impl Switcher {
    #[inline]
    pub(super) fn new() -> Self {
        static IS_ZEN_5_OR_LATER: LazyLock<bool> = LazyLock::new(|| {
            // SAFETY: every x86-64 processor has `cpuid`.
            #[allow(unused_unsafe)]
            let (vendor, model) = unsafe { (__cpuid(0).ebx, __cpuid(1).eax) };
            vendor.to_le_bytes() == *b"Auth" && (model >> 8 & 0xf) + (model >> 20 & 0xff) >= 0x1a
        });
        Self { always_writes_sse: *IS_ZEN_5_OR_LATER }
    }

    #[inline(always)]
    pub(super) fn change(self, current: &Cell<Settings>, wanted: &Cell<Settings>) {
        if self.always_writes_sse || (current.get().sse ^ wanted.get().sse) > EXCEPTIONS.into() {
            // SAFETY: the value came from the register, or is the standard one.
            unsafe { asm!("ldmxcsr [{}]", in(reg) wanted.as_ptr(), options(nostack, readonly)) };
        }
        if current.get().x87 != wanted.get().x87 {
            change_x87(current.get().x87, wanted.get().x87);
        }
    }
}

#[cold]
fn change_x87(current: u16, wanted: u16) {
    // SAFETY: the value came from the register, or is the standard one.
    unsafe {
        let flags: u16;
        asm!("fnstsw ax", out("ax") flags, options(nomem, nostack));
        // A flag that is not masked traps at the next x87 instruction, whoever raised it.
        if flags & EXCEPTIONS & !(current & wanted) != 0 {
            asm!("fnclex", options(nomem, nostack));
        }
        asm!("fldcw [{}]", in(reg) &wanted, options(nostack, readonly));
    }
}
