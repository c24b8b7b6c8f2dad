//! The processor's floating-point settings: rounding, precision, denormals and traps.
//!
//! The flags that say which exceptions have happened are not among them, and stay the thread's.

pub(crate) use cpu::FloatControl;

impl FloatControl {
    /// Makes these the thread's settings, and gives those that it had.
    #[inline(always)]
    pub(crate) fn restore(self) -> Self {
        let current = Self::current();
        // Writing stalls the processor, and is hardly ever needed.
        if current != self {
            self.apply();
        }
        current
    }
}

#[cfg(target_arch = "x86_64")]
mod cpu {
    use std::arch::asm;
    use std::mem::MaybeUninit;

    /// The six exceptions, as flags in MXCSR and in x87's status, and as masks in x87's control.
    const EXCEPTIONS: u16 = 0x3f;

    #[derive(Clone, Copy, PartialEq)]
    pub(crate) struct FloatControl(u32);

    impl FloatControl {
        /// What a process starts with. Windows has x87 round to 53 bits.
        pub(crate) const STANDARD: Self =
            Self(if cfg!(windows) { 0x027f_1f80 } else { 0x037f_1f80 });

        #[inline(always)]
        pub(crate) fn current() -> Self {
            let (sse, x87) = read();
            Self(u32::from(x87) << 16 | sse & !u32::from(EXCEPTIONS))
        }

        #[cold]
        pub(crate) fn apply(self) {
            let (old_sse, old_x87) = read();
            let sse = self.0 & 0xffff | old_sse & u32::from(EXCEPTIONS);
            let x87 = (self.0 >> 16) as u16;
            // SAFETY: each value was read from its register. No Rust that runs between here and
            // the code that owns these settings uses floating point.
            unsafe {
                let flags: u16;
                asm!("fnstsw ax", out("ax") flags, options(nomem, nostack));
                // An x87 flag that is not masked traps at the next instruction, whoever raised it.
                if flags & EXCEPTIONS & !(x87 & old_x87) != 0 {
                    asm!("fnclex", options(nomem, nostack));
                }
                asm!("fldcw [{}]", "ldmxcsr [{}]", in(reg) &x87, in(reg) &sse, options(nostack));
            }
        }
    }

    #[inline(always)]
    fn read() -> (u32, u16) {
        let (mut sse, mut x87) = (MaybeUninit::<u32>::uninit(), MaybeUninit::<u16>::uninit());
        // SAFETY: each instruction fills its variable, and changes nothing else.
        unsafe {
            asm!(
                "stmxcsr [{}]",
                "fnstcw [{}]",
                in(reg) sse.as_mut_ptr(),
                in(reg) x87.as_mut_ptr(),
                options(nostack, preserves_flags),
            );
            (sse.assume_init(), x87.assume_init())
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod cpu {
    use std::arch::asm;

    #[derive(Clone, Copy, PartialEq)]
    pub(crate) struct FloatControl(u64);

    impl FloatControl {
        pub(crate) const STANDARD: Self = Self(0);

        #[inline(always)]
        pub(crate) fn current() -> Self {
            let fpcr;
            // SAFETY: it only reads the register.
            unsafe { asm!("mrs {}, fpcr", out(reg) fpcr, options(nostack, preserves_flags)) };
            Self(fpcr)
        }

        #[cold]
        pub(crate) fn apply(self) {
            // SAFETY: the value was read from the register. No Rust that runs between here and the
            // code that owns these settings uses floating point.
            unsafe { asm!("msr fpcr, {}", in(reg) self.0, options(nostack, preserves_flags)) };
        }
    }
}

/// Elsewhere jobs share their thread's settings.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod cpu {
    #[derive(Clone, Copy, PartialEq)]
    pub(crate) struct FloatControl(());

    impl FloatControl {
        pub(crate) const STANDARD: Self = Self(());

        pub(crate) fn current() -> Self {
            Self(())
        }

        pub(crate) fn apply(self) {}
    }
}
