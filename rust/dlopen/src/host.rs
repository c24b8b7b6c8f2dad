//! One copy of the TypeScript package on one thread, and all that it has handles to.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use crate::callback::Registration;
use crate::mailbox::Mailbox;
use crate::relay::{Relay, Request};
use crate::signature::Signature;
use crate::sys::Library;

pub(crate) struct Host {
    pub(crate) mailbox: &'static Mailbox,
    pub(crate) relay: Arc<Relay>,
    /// A signature's handle is its index.
    pub(crate) signatures: RefCell<Vec<&'static Signature>>,
    pub(crate) callbacks: RefCell<HashMap<u32, Registration>>,
    /// Requests from the relay whose handlers are running, by ticket.
    pub(crate) requests: RefCell<HashMap<u32, Request>>,
    /// Libraries that stay loaded if this thread ends, since their own threads may run on.
    pub(crate) libraries: RefCell<HashMap<u32, Library>>,
}

thread_local! {
    #[allow(clippy::vec_box, reason = "a host must stay in place when another is added")]
    static HOSTS: RefCell<Vec<Box<Host>>> = const { RefCell::new(Vec::new()) };
}

impl Host {
    /// Opens a host on this thread, and returns its handle.
    pub(crate) fn open(mailbox: &'static Mailbox) -> u32 {
        let relay = Relay::open();
        let id = relay.id;
        HOSTS.with_borrow_mut(|hosts| {
            hosts.push(Box::new(Self {
                mailbox,
                relay,
                signatures: RefCell::default(),
                callbacks: RefCell::default(),
                requests: RefCell::default(),
                libraries: RefCell::default(),
            }));
        });
        id
    }

    /// This thread's host with that handle.
    pub(crate) fn find(id: u32) -> Option<&'static Self> {
        Self::find_by(|host| host.relay.id == id)
    }

    /// The newest of this thread's hosts that passes the test.
    pub(crate) fn find_by(test: impl Fn(&Self) -> bool) -> Option<&'static Self> {
        let find = |hosts: &RefCell<Vec<Box<Self>>>| {
            hosts.borrow().iter().rfind(|host| test(host)).map(|host| &raw const **host)
        };
        // SAFETY: a host is boxed and lives as long as its thread, which the reference cannot leave.
        HOSTS.try_with(find).ok()?.map(|host| unsafe { &*host })
    }

    pub(crate) fn signature(&self, handle: u32) -> Option<&'static Signature> {
        self.signatures.borrow().get(handle as usize).copied()
    }
}

impl Drop for Host {
    /// The thread is ending, and JavaScript is gone. C may still hold the callbacks that were not
    /// closed, so they stay, and give their fallbacks from now on.
    fn drop(&mut self) {
        self.relay.close();
        self.callbacks.take().into_values().for_each(std::mem::forget);
        self.libraries.take().into_values().for_each(std::mem::forget);
    }
}
