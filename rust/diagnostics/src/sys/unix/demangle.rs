/// A symbol of Rust's or C++'s as its source spells it. Any other stays as it is.
pub(super) fn demangle(symbol: &str) -> String {
    let rust = rustc_demangle::try_demangle(symbol).ok().map(|name| format!("{name:#}"));
    // A C function may be called what C++ mangles a type to, such as `i`.
    let cpp = || symbol.starts_with("_Z").then(|| cpp_demangle::Symbol::new(symbol).ok())?;
    rust.or_else(|| cpp()?.demangle().ok()).unwrap_or_else(|| symbol.into())
}
