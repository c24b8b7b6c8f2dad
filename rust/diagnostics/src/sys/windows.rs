//! Windows reports a thread's CPU time. It has no backtraces or signals here.

use std::io;
use std::ops::Range;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::ptr::{null_mut, without_provenance};
use std::time::Duration;

use windows_sys::Win32::Foundation::FILETIME;
use windows_sys::Win32::System::Diagnostics::Debug::ReadProcessMemory;
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, GetCurrentThreadId, GetThreadTimes, OpenThread,
    THREAD_QUERY_LIMITED_INFORMATION,
};

use super::types::{Library, PAGE, Sample, Symbol, Usage};

pub(crate) struct OsThread {
    id: u32,
    handle: Option<OwnedHandle>,
}

impl OsThread {
    pub(crate) fn current() -> Self {
        // SAFETY: neither call takes a pointer, and the result is null or a handle of our own.
        unsafe {
            let id = GetCurrentThreadId();
            let handle = OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, id);
            Self { id, handle: HandleOrNull::from_raw_handle(handle).try_into().ok() }
        }
    }

    pub(crate) fn by_kernel_id(_id: i32) -> Option<Self> {
        None
    }

    pub(crate) fn id(&self) -> u64 {
        self.id.into()
    }

    pub(crate) fn usage(&self) -> Usage {
        let mut times = [FILETIME { dwLowDateTime: 0, dwHighDateTime: 0 }; 4];
        let [created, ended, kernel, user] = &mut times;
        // SAFETY: the handle is open, and each time is writable.
        let ask = |it: &OwnedHandle| unsafe {
            GetThreadTimes(it.as_raw_handle(), created, ended, kernel, user) != 0
        };
        if self.handle.as_ref().map(ask) != Some(true) {
            return Usage::default();
        }
        let ticks = |it: FILETIME| u64::from(it.dwHighDateTime) << 32 | u64::from(it.dwLowDateTime);
        let computed = Duration::from_nanos(100 * (ticks(times[2]) + ticks(times[3])));
        Usage { computed, ..Usage::default() }
    }

    pub(crate) fn sample(&self, _stack: &Range<usize>, _is_computing: bool) -> Option<Sample> {
        None
    }
}

#[derive(Default)]
pub(super) struct PageReader {}

impl PageReader {
    pub(super) fn read(&mut self, start: usize, page: &mut [u8; PAGE]) -> bool {
        let (from, to) = (without_provenance(start), page.as_mut_ptr().cast());
        // SAFETY: the page has room, and the system checks the source.
        unsafe { ReadProcessMemory(GetCurrentProcess(), from, to, PAGE, null_mut()) != 0 }
    }
}

pub(crate) fn symbolize(_library: Option<&Library>, _addresses: &[usize]) -> Vec<Vec<Symbol>> {
    Vec::new()
}

pub(crate) fn describe_fd(_fd: i32) -> Option<String> {
    None
}

pub(crate) enum Signals {}

impl Signals {
    pub(crate) fn new() -> io::Result<(Self, impl FnMut() -> bool + Send)> {
        let error = io::Error::new(io::ErrorKind::Unsupported, "Windows has no signals");
        Err::<(Self, fn() -> bool), _>(error)
    }

    pub(crate) fn caught(&self) -> Option<&'static str> {
        match *self {}
    }

    pub(crate) fn catch(&mut self, _name: Option<&str>) -> io::Result<()> {
        match *self {}
    }
}
