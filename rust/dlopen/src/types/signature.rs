//! A C function's type, and where its arguments lie when they are packed for TypeScript.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::ops::Range;
use std::sync::Mutex;

use libffi::middle::Cif;

use super::interface::{Interface, parse_types};
use crate::mailbox::VALUE_WORDS;
use crate::pointer::copy_string;

/// How many integers and pointers System V passes in registers. On arm64 and Windows too, each of
/// the first six has a word to itself.
pub(crate) const REGISTERS: usize = 6;
/// How many floating-point arguments a thunk can take: it needs the eighth register for itself.
pub(crate) const FLOAT_REGISTERS: usize = 7;

/// In a spelling, it stands before the variadic parameters.
const VARIADIC: u8 = b'.';
const STRING: &[u8] = b"s";

/// Packed values lie one after another, each starting on a 64-bit word.
pub(crate) struct Signature {
    /// The function's name, for crash reports.
    pub(crate) name: CString,
    pub(crate) cif: Cif,
    /// The bytes of each packed argument.
    pub(crate) parameters: Vec<Range<usize>>,
    pub(crate) argument_words: usize,
    /// Zero for `void`. libffi widens a smaller scalar to a word.
    pub(crate) result_size: usize,
    pub(crate) passing: Passing,
    /// The words of the arguments that are strings.
    pub(crate) strings: Vec<usize>,
    pub(crate) returns_string: bool,
}

/// How the arguments and the result are passed. Only `Other` needs libffi.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Passing {
    /// Each is an integer or a pointer.
    Integers,
    /// Each is one register. The mask has a bit set for each floating-point argument.
    Mixed {
        floats: u16,
        returns_float: bool,
    },
    Other,
}

// SAFETY: libffi writes to a call interface and its types only while preparing them.
unsafe impl Sync for Signature {}

/// Signatures are never freed: a program declares few, and a callback's must outlive its isolate.
static INTERNED: Mutex<BTreeMap<Vec<u8>, &'static Signature>> = Mutex::new(BTreeMap::new());

impl Signature {
    /// The signature that `src/dlopen/types/signature.ts` spelled: the result, the parameters, a
    /// space and the name.
    pub(crate) fn intern(declaration: &CStr) -> Option<&'static Self> {
        let declaration = declaration.to_bytes();
        let mut interned = INTERNED.lock().ok()?;
        if !interned.contains_key(declaration) {
            let mut parts = declaration.splitn(2, |&letter| letter == b' ');
            let signature = Self::parse(parts.next()?, parts.next()?)?;
            interned.insert(declaration.to_vec(), Box::leak(Box::new(signature)));
        }
        interned.get(declaration).copied()
    }

    fn parse(spelling: &[u8], name: &[u8]) -> Option<Self> {
        let mut parts = spelling.splitn(2, |&letter| letter == VARIADIC);
        let mut types = parse_types(&mut parts.next()?.iter())?;
        let fixed = types.len().checked_sub(1)?;
        let result = types.remove(0);
        let variadic = parts.next();
        types.extend(parse_types(&mut variadic.unwrap_or_default().iter())?);
        let Interface { cif, sizes, result_size } =
            Interface::new(&types, variadic.map(|_| fixed), &result)?;
        let result_size = match result.letters[0] {
            b'v' => 0,
            b'{' => result_size,
            _ => 8,
        };
        let mut argument_words = 0;
        let place = |size: usize| {
            let start = argument_words * 8;
            argument_words += size.div_ceil(8);
            start..start + size
        };
        let parameters: Vec<_> = sizes.into_iter().map(place).collect();
        let strings = parameters.iter().zip(&types).filter(|(_, it)| it.letters == STRING);
        (argument_words.max(result_size.div_ceil(8)) <= VALUE_WORDS).then_some(Self {
            name: CString::new(name).ok()?,
            cif,
            strings: strings.map(|(bytes, _)| bytes.start / 8).collect(),
            returns_string: result.letters == STRING,
            parameters,
            argument_words,
            result_size,
            passing: Passing::of(spelling),
        })
    }

    pub(crate) fn result_words(&self) -> usize {
        self.result_size.div_ceil(8)
    }

    /// If the result is a string, copies it, and points it to the copy.
    ///
    /// # Safety
    /// The words must be zero, or a result of this signature.
    pub(crate) unsafe fn copy_string_result(&self, result: &mut [u64]) -> Option<CString> {
        // SAFETY: the caller vouches for the result.
        unsafe { copy_string(result.first_mut().filter(|_| self.returns_string)?) }
    }
}

impl Passing {
    fn of(spelling: &[u8]) -> Self {
        let is_float = |letter: &u8| b"fd".contains(letter);
        let parameters = &spelling[1..];
        let float_count = parameters.iter().filter(|letter| is_float(letter)).count();
        let fits = float_count <= FLOAT_REGISTERS && parameters.len() - float_count <= REGISTERS;
        if spelling.contains(&b'{') || spelling.contains(&VARIADIC) || !fits {
            Self::Other
        } else if !spelling.iter().any(is_float) {
            Self::Integers
        } else if cfg!(all(unix, target_arch = "x86_64")) {
            let floats = parameters.iter().rfold(0, |mask, it| mask << 1 | u16::from(is_float(it)));
            Self::Mixed { floats, returns_float: is_float(&spelling[0]) }
        } else {
            Self::Other
        }
    }
}
