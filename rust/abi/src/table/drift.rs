//! Checks that the table, `fermata-extension` and `fermata.h` agree, by spelling Rust's types in C.

use std::ffi::{c_char, c_int, c_void};
use std::io::Write;
use std::process::{Command, Stdio};

use fermata_core::wait::Waker;
use fermata_core::{Fiber, WaitContext};
use fermata_extension::sys;

use super::{TABLE, Table, entries};

#[test]
fn the_extension_crate_describes_this_table() {
    for [ours, theirs] in entries() {
        assert_eq!(ours, theirs);
    }
    assert_eq!((TABLE.version, size_of::<Table>()), (sys::API_VERSION, size_of::<sys::Api>()));
}

#[test]
fn the_header_describes_this_table() {
    let whole = [
        format!("FERMATA_API_VERSION == {}", TABLE.version),
        format!("sizeof(fermata_api) == {}", size_of::<Table>()),
    ];
    assert_in_c("../../ffi/fermata.h", claims().chain(whole));
}

#[test]
fn the_entries_of_the_first_release_have_not_changed() {
    let released = claims().take_while(|claim| !claim.contains("set_job_name"));
    assert_in_c("../../tests/releases/fdc2148/fermata.h", released);
}

fn claims() -> impl Iterator<Item = String> {
    entries().into_iter().map(|[Entry { name, offset, c_type }, _]| {
        format!(
            "offsetof(fermata_api, {name}) == {offset} && \
             __builtin_types_compatible_p(__typeof__(fermata_table->{name}), {c_type})"
        )
    })
}

fn assert_in_c(header: &str, claims: impl Iterator<Item = String>) {
    let mut compiler = Command::new("cc")
        .args(["-fsyntax-only", "-include", header, "-xc", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    for claim in claims {
        writeln!(compiler.stdin.as_ref().unwrap(), "_Static_assert({claim}, {claim:?});").unwrap();
    }
    assert!(compiler.wait().unwrap().success(), "{header} has drifted from the table");
}

#[derive(Debug, PartialEq)]
pub(super) struct Entry {
    name: &'static str,
    offset: usize,
    c_type: String,
}

impl Entry {
    pub(super) fn new<T, F: InC>(name: &'static str, offset: usize, _: fn(&T) -> F) -> Self {
        Self { name, offset, c_type: F::spelling() }
    }
}

pub(super) trait InC {
    fn spelling() -> String;
}

macro_rules! spell {
    ($($c:literal: $($rust:ty),+;)*) => {$($(
        impl InC for $rust {
            fn spelling() -> String {
                $c.into()
            }
        }
    )+)*};
}

spell! {
    "void": (), c_void;
    "int": c_int;
    "size_t": usize;
    "const char *": *const c_char;
    "const void *": *const c_void;
    "struct pollfd": fermata_core::sys::PollFd, fermata_extension::PollFd;
    "fermata_job": Fiber, sys::Job;
    "fermata_wait_ctx *": *const WaitContext, &WaitContext, *mut sys::WaitCtx;
    "fermata_waker *": *const Waker, Box<Waker>, *mut sys::Waker;
}

impl<T: InC> InC for *mut T {
    fn spelling() -> String {
        format!("{} *", T::spelling())
    }
}

/// Each type that is used in an `Option` is a pointer, for which `None` is null.
impl<T: InC> InC for Option<T> {
    fn spelling() -> String {
        T::spelling()
    }
}

macro_rules! spell_functions {
    ($(($($parameter:ident)*))*) => {$(
        impl<R: InC, $($parameter: InC),*> InC for unsafe extern "C" fn($($parameter),*) -> R {
            fn spelling() -> String {
                let parameters: &[String] = &[$($parameter::spelling()),*];
                let list = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
                format!("__typeof__({} (*)({list}))", R::spelling())
            }
        }

        impl<R: InC, $($parameter: InC),*> InC for extern "C" fn($($parameter),*) -> R {
            fn spelling() -> String {
                <unsafe extern "C" fn($($parameter),*) -> R>::spelling()
            }
        }
    )*};
}

spell_functions! { () (A) (A B) (A B C) (A B C D) (A B C D E) (A B C D E F) }
