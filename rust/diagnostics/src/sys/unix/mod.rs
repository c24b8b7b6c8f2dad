#[cfg(target_os = "linux")]
mod cpu_timer;
mod demangle;
mod errno;
mod fds;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod libraries;
#[cfg(target_os = "linux")]
mod linux_calls;
mod pages;
mod signals;
#[cfg_attr(target_os = "linux", path = "linux_symbols.rs")]
#[cfg_attr(target_vendor = "apple", path = "apple_symbols.rs")]
mod symbols;
#[cfg_attr(target_os = "linux", path = "linux_thread.rs")]
#[cfg_attr(target_vendor = "apple", path = "apple_thread.rs")]
mod thread;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod unwinder;

pub(crate) use fds::describe_fd;
pub(super) use pages::PageReader;
pub(crate) use signals::Signals;
pub(crate) use symbols::symbolize;
pub(crate) use thread::OsThread;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use unwinder::Unwinder;
