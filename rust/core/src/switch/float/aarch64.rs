use std::arch::asm;
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Settings(u64);

impl Settings {
    pub(super) const STANDARD: Self = Self(0);
}

#[inline(always)]
pub(super) fn save(place: &Cell<Settings>) {
    let fpcr;
    // SAFETY: it only reads the register.
    unsafe { asm!("mrs {}, fpcr", out(reg) fpcr, options(nostack, preserves_flags)) };
    place.set(Settings(fpcr));
}

/// Writing the register stalls the processor, so it is compared first.
#[derive(Clone, Copy)]
pub(super) struct Switcher;

impl Switcher {
    pub(super) fn new() -> Self {
        Self
    }

    #[inline(always)]
    pub(super) fn change(self, current: &Cell<Settings>, wanted: &Cell<Settings>) {
        if current != wanted {
            // SAFETY: the value came from the register, or is the standard one.
            unsafe {
                asm!("msr fpcr, {}", in(reg) wanted.get().0, options(nostack, preserves_flags))
            };
        }
    }
}
