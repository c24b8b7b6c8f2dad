//! The functions of return addresses, as far as the loader knows them.

use std::ffi::CStr;
use std::ptr::without_provenance;

use super::demangle::demangle;
use crate::sys::types::{Library, Symbol};

pub(crate) fn symbolize(_library: Option<&Library>, addresses: &[usize]) -> Vec<Vec<Symbol>> {
    // SAFETY: all zeros is a valid `Dl_info`; on success its name is null or a C string.
    let function = |address: usize| unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        (libc::dladdr(without_provenance(address - 1), &mut info) != 0 && !info.dli_sname.is_null())
            .then(|| demangle(&CStr::from_ptr(info.dli_sname).to_string_lossy()))
    };
    addresses.iter().map(|&it| vec![Symbol { function: function(it), line: None }]).collect()
}
