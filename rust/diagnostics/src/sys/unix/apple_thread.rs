//! What another thread is doing, by Mach.

use std::ops::Range;
use std::time::Duration;

use crate::sys::types::{RunState, Sample, Usage};

pub(crate) struct OsThread(libc::mach_port_t);

impl OsThread {
    pub(crate) fn current() -> Self {
        // SAFETY: the calling thread is alive.
        Self(unsafe { libc::pthread_mach_thread_np(libc::pthread_self()) })
    }

    pub(crate) fn by_kernel_id(_id: i32) -> Option<Self> {
        None
    }

    pub(crate) fn id(&self) -> u64 {
        self.0.into()
    }

    pub(crate) fn usage(&self) -> Usage {
        let mut count = libc::THREAD_BASIC_INFO_COUNT;
        // SAFETY: all zeros is a valid record, of that many words. The call fails for an ended
        // thread.
        let (result, info) = unsafe {
            let mut info: libc::thread_basic_info = std::mem::zeroed();
            let (flavor, place) = (libc::THREAD_BASIC_INFO as _, (&raw mut info).cast());
            (libc::thread_info(self.0, flavor, place, &mut count), info)
        };
        if result != libc::KERN_SUCCESS {
            return Usage::default();
        }
        let time = |it: libc::time_value_t| {
            Duration::from_secs(it.seconds as u64) + Duration::from_micros(it.microseconds as u64)
        };
        let is_asleep = info.suspend_count == 0
            && matches!(info.run_state, libc::TH_STATE_WAITING | libc::TH_STATE_UNINTERRUPTIBLE);
        let state = if is_asleep { RunState::Asleep } else { RunState::Other };
        Usage { state, computed: time(info.user_time) + time(info.system_time), ..Usage::default() }
    }

    /// Takes no sample, because suspending a thread can end its wait with `EINTR`.
    pub(crate) fn sample(&self, _stack: &Range<usize>, _is_computing: bool) -> Option<Sample> {
        None
    }
}
