//! The threads that have hosts, and the notices that wait for those hosts.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use fermata_core::heartbeat::Heartbeat;

use crate::sys::OsThread;

/// What a host is to do on its event loop.
#[derive(PartialEq)]
pub enum Notice {
    /// Publish that a job of this name has held the event loop for so many milliseconds.
    Stall(String, u64),
    /// Print its jobs.
    Dump,
}

/// One host's notices.
pub(crate) struct Notices {
    pub(crate) waiting: Mutex<Vec<Notice>>,
    pub(crate) notify: Box<dyn Fn() + Send + Sync>,
}

impl Notices {
    pub(crate) fn post(&self, notice: Notice) {
        lock(&self.waiting).push(notice);
        (self.notify)();
    }
}

pub(crate) struct HostThread {
    pub(crate) heartbeat: Arc<Heartbeat>,
    pub(crate) os: OsThread,
    /// What reports call it.
    pub(crate) name: String,
    /// The newest is last.
    pub(crate) hosts: Mutex<Vec<Weak<Notices>>>,
}

impl HostThread {
    pub(crate) fn hosts(&self) -> Vec<Arc<Notices>> {
        lock(&self.hosts).iter().filter_map(Weak::upgrade).collect()
    }
}

pub(crate) static THREADS: Mutex<Vec<Arc<HostThread>>> = Mutex::new(Vec::new());

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
