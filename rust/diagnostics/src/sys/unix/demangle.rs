/// Demangles a Rust or C++ symbol. Other symbols are unchanged.
pub(super) fn demangle(symbol: &str) -> String {
    let rust = rustc_demangle::try_demangle(symbol).ok().map(|name| format!("{name:#}"));
    // A C function's name may look like a mangled C++ type, such as `i`.
    let cpp = || symbol.starts_with("_Z").then(|| cpp_demangle::Symbol::new(symbol).ok())?;
    rust.or_else(|| cpp()?.demangle().ok()).unwrap_or_else(|| symbol.into())
}
