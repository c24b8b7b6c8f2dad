//! Walks a stack that is not this thread's, and that may be damaged. It reads only copies. A
//! damaged stack gives the frames up to the damage.

use framehop::{
    CacheNative, ExplicitModuleSectionInfo, FrameAddress, MayAllocateDuringUnwind, Module,
    UnwindRegsNative, Unwinder as _, UnwinderNative,
};
use rustc_hash::FxHashSet;

use super::libraries;
use super::pages::PageReader;
use crate::sys::types::{Library, Registers};

const MAX_FRAMES: usize = 128;
/// `DW_EH_PE_pcrel | DW_EH_PE_sdata4`, which every linker uses for the address of `.eh_frame`.
const RELATIVE_32: u8 = 0x1b;

pub(crate) struct Unwinder {
    /// Sorted by code address.
    libraries: Vec<Library>,
    /// The libraries whose unwind information has been copied, by the start of their code.
    copied: FxHashSet<usize>,
    inner: UnwinderNative<Vec<u8>, MayAllocateDuringUnwind>,
    cache: CacheNative<MayAllocateDuringUnwind>,
}

impl Unwinder {
    pub(crate) fn new() -> Self {
        let mut libraries = libraries::loaded();
        libraries.sort_by_key(|library| library.code.start);
        let (inner, cache) = (UnwinderNative::new(), CacheNative::new());
        Self { libraries, copied: FxHashSet::default(), inner, cache }
    }

    pub(crate) fn library_at(&self, address: usize) -> Option<&Library> {
        let after = self.libraries.partition_point(|library| library.code.start <= address);
        self.libraries[..after].last().filter(|library| library.code.contains(&address))
    }

    /// Return addresses, innermost first. Unless the stack `is_paused`, its `pc` is that of an
    /// instruction, and is given as if that had been a call.
    pub(crate) fn walk(
        &mut self,
        registers: Registers,
        is_paused: bool,
        read: &mut dyn FnMut(usize) -> Option<usize>,
    ) -> Vec<usize> {
        let mut read = |address: u64| read(address as usize).map(|word| word as u64).ok_or(());
        let (mut state, mut trace) = (native(registers), Vec::new());
        let mut next = match is_paused {
            true => FrameAddress::from_return_address(registers.pc as u64),
            false => Some(FrameAddress::from_instruction_pointer(registers.pc as u64)),
        };
        while let Some(frame) = next.filter(|_| trace.len() < MAX_FRAMES) {
            let address = frame.address_for_lookup() as usize;
            if self.prepare(address) {
                trace.push(address + 1);
            } else if address + 1 != UNKNOWN_CALLER || state.sp() as usize > registers.sp {
                break;
            }
            let caller = self.inner.unwind_frame(frame, &mut state, &mut self.cache, &mut read);
            next = caller.ok().flatten().and_then(FrameAddress::from_return_address);
        }
        trace
    }

    /// False if the address is known not to be code.
    fn prepare(&mut self, address: usize) -> bool {
        let Some(library) = self.library_at(address) else { return self.libraries.is_empty() };
        let start = library.code.start;
        if !self.copied.contains(&start) {
            module_of(library).into_iter().for_each(|module| self.inner.add_module(module));
            self.copied.insert(start);
        }
        true
    }
}

fn module_of(library: &Library) -> Option<Module<Vec<u8>>> {
    let mut reader = PageReader::default();
    let index = reader.copy(library.unwind_index.clone());
    let &[_, RELATIVE_32, _, _, a, b, c, d] = index.first_chunk()? else { return None };
    let offset = i32::from_ne_bytes([a, b, c, d]) as isize;
    let start = (library.unwind_index.start + 4).checked_add_signed(offset)?;
    let frames = start..library.segments.iter().find(|it| it.contains(&start))?.end;
    let in_file = |range: &std::ops::Range<usize>| {
        Some((range.start - library.base) as u64..(range.end - library.base) as u64)
    };
    let sections = ExplicitModuleSectionInfo {
        text_svma: in_file(&library.code),
        eh_frame_svma: in_file(&frames),
        eh_frame: Some(reader.copy(frames)),
        eh_frame_hdr_svma: in_file(&library.unwind_index),
        eh_frame_hdr: Some(index),
        ..ExplicitModuleSectionInfo::default()
    };
    let code = library.code.start as u64..library.code.end as u64;
    Some(Module::new(library.name.clone(), code, library.base as u64, sections))
}

/// Stands in for a link register that is not known. It is in no library, so the unwinder goes on
/// from there by the frame pointer.
const UNKNOWN_CALLER: usize = 8;

#[cfg(target_arch = "x86_64")]
fn native(Registers { pc, sp, fp, .. }: Registers) -> UnwindRegsNative {
    UnwindRegsNative::new(pc as u64, sp as u64, fp.unwrap_or(0) as u64)
}

#[cfg(target_arch = "aarch64")]
fn native(Registers { sp, fp, lr, .. }: Registers) -> UnwindRegsNative {
    // The bits above an address may hold its signature.
    let bits = if cfg!(target_vendor = "apple") { 47 } else { 48 };
    let mask = framehop::aarch64::PtrAuthMask((1 << bits) - 1);
    let (lr, fp) = (lr.unwrap_or(UNKNOWN_CALLER), fp.unwrap_or(0));
    UnwindRegsNative::new_with_ptr_auth_mask(mask, lr as u64, sp as u64, fp as u64)
}
