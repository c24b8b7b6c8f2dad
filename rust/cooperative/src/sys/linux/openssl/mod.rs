//! Presents a cooperative call as an ASYNC job to libcrypto's engines and providers.
//!
//! | File        | Job                                                                    |
//! | ----------- | ---------------------------------------------------------------------- |
//! | `job`       | The `ASYNC_JOB` and the `ASYNC_WAIT_CTX` that an engine is given       |
//! | `libcrypto` | The error queue and the default library context, which are a thread's |
//!
//! `hooks/openssl.rs` has the functions that engines call, and `engine_pause.rs` their pause.

mod job;
mod libcrypto;

use std::cell::Cell;
use std::time::Instant;

use fermata_extension::sys::api;

pub(super) use job::{Callback, Cleanup, Job, Signal};
use libcrypto::ErrorQueue;
pub(super) use libcrypto::Libcrypto;

/// One cooperative call's OpenSSL state.
#[derive(Default)]
pub(super) struct Call {
    job: Cell<Option<&'static Job>>,
    /// How many times `ASYNC_block_pause` is in force.
    pub(super) blocks: Cell<u32>,
    /// How many of an engine's pauses have had nothing to wait for.
    pub(super) polls: Cell<u32>,
    /// When the first such pause began.
    pub(super) polling_since: Cell<Option<Instant>>,
    /// The saved error queue: the thread's while the call runs, and the call's while it is paused.
    /// `None` is an empty queue.
    errors: Cell<Option<ErrorQueue>>,
    /// Likewise the default library context, or 0 if it is unknown.
    context: Cell<usize>,
    is_paused: Cell<bool>,
}

impl Call {
    #[inline]
    pub(super) fn begin() -> Self {
        let context = Libcrypto::get().map_or(0, |it| it.replace_default_context(0));
        Self { context: Cell::new(context), ..Self::default() }
    }

    /// Its job, which is made when an engine first asks.
    pub(super) fn job(&self) -> &'static Job {
        self.job.get().unwrap_or_else(|| {
            // Should the call be abandoned, a device may still write to its stack.
            (api().pin_stack)();
            let job = Job::open();
            self.job.set(Some(job));
            job
        })
    }

    /// Removes the call's errors and default context from the thread during a pause.
    #[inline]
    pub(super) fn set_aside(&self, pause: impl FnOnce()) {
        let Some(libcrypto) = Libcrypto::get() else { return pause() };
        self.exchange(libcrypto);
        pause();
        self.exchange(libcrypto);
    }

    /// The call has returned. Its errors stay on the thread, in place of any others, unless it has
    /// had nothing to do with OpenSSL.
    pub(super) fn end(&self) {
        if let Some(others) = self.errors.take().filter(|_| self.job.get().is_none()) {
            others.restore_if_none();
        }
        self.job.take().inspect(|job| job.close());
        self.restore_context();
    }

    /// The call will never resume. Its job stays open, because a device may still signal its fds.
    pub(super) fn abandon(&self) {
        if !self.is_paused.get() {
            self.restore_context();
        }
    }

    fn exchange(&self, libcrypto: &'static Libcrypto) {
        self.is_paused.set(!self.is_paused.get());
        self.errors.set(libcrypto.replace_errors(self.errors.take()));
        self.context.set(libcrypto.replace_default_context(self.context.get()));
    }

    fn restore_context(&self) {
        Libcrypto::get().inspect(|it| _ = it.replace_default_context(self.context.get()));
    }
}
