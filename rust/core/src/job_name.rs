//! What jobs are called. A signal handler reads the names, so reading takes no lock.

use std::ffi::{CStr, c_char};
use std::sync::OnceLock;

/// What a job is called in a crash report. It is only read while the job lives.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct JobName {
    /// The address of its body, or 0 for a call that runs on a thread.
    pub(crate) body: usize,
    /// The address of a C string that the job gave, or 0.
    pub(crate) given: usize,
}

impl JobName {
    #[inline(always)]
    pub(crate) fn of(body: usize) -> Self {
        Self { body, given: 0 }
    }

    pub(crate) fn given_name(self) -> *const c_char {
        self.given as *const c_char
    }

    pub(crate) fn given(self, name: *const c_char) -> Self {
        Self { body: self.body, given: name as usize }
    }
}

/// The symbols that have been looked up, since `dladdr` is not safe in a signal handler.
struct Symbol {
    address: usize,
    name: Box<CStr>,
    next: OnceLock<Box<Symbol>>,
}

/// Lists that only grow, chosen by address.
static SYMBOLS: [OnceLock<Box<Symbol>>; 16] = [const { OnceLock::new() }; 16];

fn list_for(address: usize) -> &'static OnceLock<Box<Symbol>> {
    &SYMBOLS[address / 16 % SYMBOLS.len()]
}

/// Notes what the function at this address is called, in case it becomes a job's body.
pub(crate) fn note_symbol(address: usize, name: &CStr) {
    let new = || Box::new(Symbol { address, name: name.into(), next: OnceLock::new() });
    let mut symbol = list_for(address).get_or_init(new);
    while symbol.address != address {
        symbol = symbol.next.get_or_init(new);
    }
}

pub(crate) fn symbol_at(address: usize) -> Option<&'static CStr> {
    let mut symbols = std::iter::successors(list_for(address).get(), |symbol| symbol.next.get());
    symbols.find(|symbol| symbol.address == address).map(|symbol| &*symbol.name)
}
