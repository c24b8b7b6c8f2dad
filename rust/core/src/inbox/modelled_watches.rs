//! The poller as loom sees it: a doorbell with no heartbeat, so a lost wake-up is a deadlock.

use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use loom::sync::{Condvar, Mutex};

pub(super) struct Watches(Mutex<bool>, Condvar);

impl Watches {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self(Mutex::new(false), Condvar::new()))
    }

    pub(super) fn wait(&self, timeout: Duration) -> Vec<u32> {
        let mut has_rung = self.0.lock().unwrap();
        while !*has_rung && !timeout.is_zero() {
            has_rung = self.1.wait(has_rung).unwrap();
        }
        *has_rung = false;
        Vec::new()
    }

    pub(super) fn interrupt(&self) {
        *self.0.lock().unwrap() = true;
        self.1.notify_one();
    }

    // No model has an fd to watch.

    pub(super) fn add(&self, _: RawFd, _: u32) -> io::Result<()> {
        unreachable!()
    }

    pub(super) fn remove(&self, _: RawFd, _: u32) {
        unreachable!()
    }

    pub(super) fn forget(&self, _: RawFd) -> std::iter::Empty<u32> {
        unreachable!()
    }

    pub(super) fn accepts(&self, _: RawFd) -> bool {
        unreachable!()
    }
}
