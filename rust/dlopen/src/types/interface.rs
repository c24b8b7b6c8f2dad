//! libffi's description of a call, parsed from a string with one letter for each type.

use std::slice::Iter;

use libffi::middle::{Cif, Type};

/// On arm64, a larger struct is copied to the stack, and passed as a pointer to that.
const LARGEST_BY_VALUE: usize = 16;

/// A type, with the letters that it was read from.
pub(crate) struct Spelled<'a> {
    pub(crate) letters: &'a [u8],
    described: Type,
}

/// A prepared call, with the sizes that its types have in C.
pub(crate) struct Interface {
    pub(crate) cif: Cif,
    pub(crate) sizes: Vec<usize>,
    pub(crate) result_size: usize,
}

impl Interface {
    /// `fixed` is how many parameters come before the variadic ones, if the function is variadic.
    pub(crate) fn new(
        parameters: &[Spelled],
        fixed: Option<usize>,
        result: &Spelled,
    ) -> Option<Self> {
        let prepare = |types: Vec<Type>| match fixed {
            Some(fixed) => Cif::try_new_variadic(types, fixed, result.described.clone()).ok(),
            None => Cif::try_new(types, result.described.clone()).ok(),
        };
        let mut cif = prepare(parameters.iter().map(|it| it.described.clone()).collect())?;
        // SAFETY: the interface is prepared, so its types are there and know their sizes.
        let (sizes, result_size) = unsafe {
            let raw = &*cif.as_raw_ptr();
            let sizes = (0..raw.nargs as usize).map(|index| (**raw.arg_types.add(index)).size);
            (sizes.collect::<Vec<_>>(), (*raw.rtype).size)
        };
        if cfg!(target_arch = "aarch64") {
            cif = prepare(
                parameters.iter().zip(&sizes).map(|(it, &size)| it.on_arm64(size)).collect(),
            )?;
            // libffi 3.6 reserves stack for the copies of large structs, but not for the pointers
            // to them, which then overwrite the copies.
            let pointers = sizes.iter().filter(|&&size| size > LARGEST_BY_VALUE).count();
            // SAFETY: the interface is not shared yet, and extra aligned stack space harms no call.
            unsafe { (*cif.as_raw_ptr()).bytes += (8 * pointers).next_multiple_of(16) as u32 };
        }
        Some(Self { cif, sizes, result_size })
    }
}

impl Spelled<'_> {
    /// On arm64, C passes a struct in whole words unless it suits the floating-point registers. On
    /// Apple's stack libffi would pack it like a scalar. Our packed arguments are already whole
    /// words.
    fn on_arm64(&self, size: usize) -> Type {
        let fields: Vec<_> = self.letters.iter().filter(|letter| !b"{}".contains(letter)).collect();
        let is_floats =
            fields.len() <= 4 && b"fd".iter().any(|kind| fields.iter().all(|&it| it == kind));
        if self.letters[0] != b'{' || is_floats {
            return self.described.clone();
        }
        Type::structure(vec![Type::u64(); size.div_ceil(8)])
    }
}

/// Reads types up to a closing brace or the end.
pub(crate) fn parse_types<'a>(letters: &mut Iter<'a, u8>) -> Option<Vec<Spelled<'a>>> {
    let mut types = Vec::new();
    loop {
        let rest = letters.as_slice();
        let described = match letters.next() {
            Some(b'v') => Type::void(),
            Some(b'b') => Type::i8(),
            Some(b'B') => Type::u8(),
            Some(b'h') => Type::i16(),
            Some(b'H') => Type::u16(),
            Some(b'i') => Type::i32(),
            Some(b'I') => Type::u32(),
            Some(b'q') => Type::i64(),
            Some(b'Q') => Type::u64(),
            Some(b'f') => Type::f32(),
            Some(b'd') => Type::f64(),
            Some(b'p' | b's') => Type::pointer(),
            Some(b'{') => Type::structure(parse_types(letters)?.into_iter().map(|it| it.described)),
            Some(b'}') | None => return Some(types),
            Some(_) => return None,
        };
        types.push(Spelled { letters: &rest[..rest.len() - letters.len()], described });
    }
}
