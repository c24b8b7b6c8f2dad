//! The host's wait contexts. A key goes in the mailbox's first word, and data in its second.

use std::sync::Arc;

use fermata_core::WaitContext;
use fermata_core::driver::Closing;
use fermata_core::wait::{Callback, FdOwner, WaitFd};

use crate::failure::{Failure, Result};
use crate::host::{Host, host_calls};

/// What `context_close` returns while a cancelled job is still on the context.
const LATER: i32 = -2;

host_calls! {
    fn context_open(host) {
        Ok(host.driver.open_context() as i32)
    }

    /// Replies with the slots that are on the context, oldest first.
    fn context_members(host, id: u32) {
        Ok(host.mailbox.reply_integers(host.driver.members(id).into_iter().map(|slot| slot as i32)))
    }

    /// Returns the number of the next fd that the host must clean up before it calls again, 0 once
    /// the context is gone, or `LATER`.
    fn context_close(host, id: u32) {
        Ok(match host.driver.close_context(id) {
            Closing::Done => 0,
            Closing::CleanUp(number) => number as i32,
            Closing::Later => LATER,
        })
    }

    fn context_set_fd(host, id: u32, fd: i32, number: u32) {
        let [key, data] = host.mailbox.words();
        let entry = WaitFd { key, fd, data, owner: FdOwner::Host(number) };
        // SAFETY: it has no native cleanup routine.
        Ok((fd >= 0 && unsafe { host.context(id)?.set_fd(entry) }).into())
    }

    /// Returns 0, or 1 with the fd and the host's number for it (or 0) as the reply.
    fn context_get_fd(host, id: u32) {
        let Some(entry) = host.context(id)?.get_fd(host.mailbox.words()[0]) else { return Ok(0) };
        host.mailbox.set_words([entry.key, entry.data]);
        host.mailbox.reply_integers(describe(entry));
        Ok(1)
    }

    fn context_clear_fd(host, id: u32) {
        Ok(host.context(id)?.clear_fd(host.mailbox.words()[0]).is_some().into())
    }

    /// Replies with pairs of an fd and the host's number for it.
    fn context_all_fds(host, id: u32) {
        Ok(host.mailbox.reply_integers(host.context(id)?.all_fds().into_iter().flat_map(describe)))
    }

    /// Replies with the added fds and then the removed, and returns how many were added.
    fn context_changed_fds(host, id: u32) {
        let (added, removed) = host.context(id)?.changed_fds();
        host.mailbox.reply_integers(added.iter().chain(&removed).copied());
        Ok(added.len() as i32)
    }

    fn context_set_callback(host, id: u32, is_set: u32) {
        host.driver.set_handler(id, is_set != 0);
        Ok(0)
    }

    /// Returns 1 if a paused fiber may fire the host's callback.
    fn context_is_held(host, id: u32) {
        Ok(host.driver.is_held(id).into())
    }

    /// Returns a `CallbackKind` of `ffi/symbols.ts`.
    fn context_callback_kind(host, id: u32) {
        Ok(match host.context(id)?.callback() {
            Callback::None => 0,
            Callback::Native(..) => 1,
            Callback::Host => 2,
        })
    }

    fn context_set_status(host, id: u32, status: i32) {
        host.context(id)?.set_status(status);
        Ok(0)
    }

    fn context_status(host, id: u32) {
        Ok(host.context(id)?.status())
    }

    /// Fires the callback, and wakes the context's jobs. A turn must follow.
    fn context_notify(host, id: u32) {
        host.driver.notify(id);
        Ok(0)
    }
}

fn describe(entry: WaitFd) -> [i32; 2] {
    [entry.fd, if let FdOwner::Host(number) = entry.owner { number as i32 } else { 0 }]
}

impl Host {
    fn context(&self, id: u32) -> Result<Arc<WaitContext>> {
        self.driver.context(id).ok_or_else(|| Failure::stale("context", id))
    }
}
