//! The host's wait contexts. A key goes in the mailbox's first word, and data in its second.

use std::sync::Arc;

use fermata_core::WaitContext;
use fermata_core::wait::{Callback, FdOwner, Outlook, WaitFd};

use crate::failure::{Failure, Result};
use crate::host::Host;
use crate::host_calls;

host_calls! {
    fn fermata_context_open(host) {
        Ok(host.add_context(host.pool.new_wait_context()))
    }

    /// Returns the number of the next fd that the host must clean up before it calls again, or 0
    /// once the context is gone.
    fn fermata_context_close(host, id: u32) {
        let number = host.context(id)?.close_until_host_fd();
        if number.is_none() {
            host.contexts.borrow_mut().remove(&id);
        }
        Ok(number.unwrap_or(0) as i32)
    }

    fn fermata_context_set_fd(host, id: u32, fd: i32, number: u32) {
        let [key, data] = host.mailbox.words();
        let entry = WaitFd { key, fd, data, owner: FdOwner::Host(number) };
        // SAFETY: it has no native cleanup routine.
        Ok((fd >= 0 && unsafe { host.context(id)?.set_fd(entry) }).into())
    }

    /// Returns 0, or 1 with the fd and the host's number for it (or 0) as the reply.
    fn fermata_context_get_fd(host, id: u32) {
        let Some(entry) = host.context(id)?.get_fd(host.mailbox.words()[0]) else { return Ok(0) };
        host.mailbox.set_words([entry.key, entry.data]);
        host.mailbox.reply_integers(describe(entry));
        Ok(1)
    }

    fn fermata_context_clear_fd(host, id: u32) {
        Ok(host.context(id)?.clear_fd(host.mailbox.words()[0]).is_some().into())
    }

    /// Replies with pairs of an fd and the host's number for it.
    fn fermata_context_all_fds(host, id: u32) {
        Ok(host.mailbox.reply_integers(host.context(id)?.all_fds().into_iter().flat_map(describe)))
    }

    /// Replies with the added fds and then the removed, and returns how many were added.
    fn fermata_context_changed_fds(host, id: u32) {
        let (added, removed) = host.context(id)?.changed_fds();
        host.mailbox.reply_integers(added.iter().chain(&removed).copied());
        Ok(added.len() as i32)
    }

    fn fermata_context_set_callback(host, id: u32, is_set: u32) {
        let callback = if is_set == 0 { Callback::None } else { Callback::Host };
        // SAFETY: it is no native function.
        unsafe { host.context(id)?.set_callback(callback) };
        Ok(0)
    }

    /// Returns a `CallbackKind` of `ffi/symbols.ts`.
    fn fermata_context_callback_kind(host, id: u32) {
        Ok(match host.context(id)?.callback() {
            Callback::None => 0,
            Callback::Native(..) => 1,
            Callback::Host => 2,
        })
    }

    /// Calls the callback if it is a native one.
    fn fermata_context_call_native(host, id: u32) {
        if let Callback::Native(function, arg) = host.context(id)?.callback() {
            // SAFETY: whoever set it vouched for it until it is replaced.
            unsafe { function(arg as _) };
        }
        Ok(0)
    }

    fn fermata_context_set_status(host, id: u32, status: i32) {
        host.context(id)?.set_status(status);
        Ok(0)
    }

    fn fermata_context_status(host, id: u32) {
        Ok(host.context(id)?.status())
    }

    /// The callback that the status `Ok` promised has come.
    fn fermata_context_notify(host, id: u32) {
        host.context(id)?.called_back();
        Ok(0)
    }

    /// A generator on the context is about to be resumed.
    fn fermata_context_resumed(host, id: u32) {
        host.context(id)?.resumed();
        Ok(0)
    }

    /// Returns an `Outlook` of `ffi/symbols.ts`.
    fn fermata_context_outlook(host, id: u32, paused: u32, awaited: u32) {
        match host.context(id)?.outlook(paused as usize, awaited as usize) {
            Outlook::Ready => Ok(0),
            Outlook::Wait => Ok(1),
            Outlook::Poll => Ok(2),
            Outlook::Retry => Ok(3),
            Outlook::Failed => Err(Failure::new("ENGINE_FAILED", "the engine's status is Error")),
            Outlook::BadFd(fd, error) => Err(Failure::new("BAD_FD", format!("fd {fd}: {error}"))),
        }
    }

    fn fermata_context_stop_watching(host, id: u32) {
        host.context(id)?.stop_watching();
        Ok(0)
    }
}

fn describe(entry: WaitFd) -> [i32; 2] {
    [entry.fd, if let FdOwner::Host(number) = entry.owner { number as i32 } else { 0 }]
}

impl Host {
    /// Handles count up and wrap only after 2^31, since a callback may be fired long after its
    /// context has closed.
    pub(crate) fn add_context(&self, context: Arc<WaitContext>) -> i32 {
        let mut contexts = self.contexts.borrow_mut();
        let mut id = self.last_context.get();
        while id == self.last_context.get() || contexts.contains_key(&id) {
            id = id % i32::MAX as u32 + 1;
        }
        self.last_context.set(id);
        context.attach(self.inbox.clone(), id);
        contexts.insert(id, context);
        id as i32
    }

    #[inline]
    pub(crate) fn context(&self, id: u32) -> Result<Arc<WaitContext>> {
        self.contexts.borrow().get(&id).cloned().ok_or_else(|| Failure::stale("context", id))
    }
}
