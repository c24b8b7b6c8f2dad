//! One copy of the TypeScript package in one isolate, and all that it has handles to.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::CString;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use crate::call::Callee;
use crate::door::Door;
use crate::inbox::{Inbox, Request};
use crate::mailbox::Mailbox;
use crate::nonblocking;
use crate::registration::Registration;
use crate::signature::Signature;
use crate::sys::Library;

/// Numbers hosts, libraries and requests. Those that are alive at once are far fewer than it counts.
static LAST_HANDLE: AtomicU32 = AtomicU32::new(0);

pub(crate) struct Host {
    pub(crate) handle: u32,
    pub(crate) mailbox: &'static Mailbox,
    pub(crate) door: Door,
    pub(crate) inbox: Arc<Inbox>,
    /// A signature's handle is its index.
    pub(crate) signatures: RefCell<Vec<&'static Signature>>,
    pub(crate) callbacks: RefCell<HashMap<u32, Registration>>,
    /// Requests from the inbox whose handlers are running, by ticket.
    pub(crate) requests: RefCell<HashMap<u32, Request>>,
    pub(crate) libraries: RefCell<HashMap<u32, Library>>,
    /// The last string whose address was left in the mailbox.
    pub(crate) string: Cell<Option<CString>>,
    /// Each nonblocking call that uses JavaScript's memory holds a sender.
    loans: (Sender<()>, Receiver<()>),
}

thread_local! {
    static HOSTS: RefCell<Hosts> = const { RefCell::new(Hosts(Vec::new())) };
}

#[allow(clippy::vec_box, reason = "a host must stay in place when another is added")]
struct Hosts(Vec<Box<Host>>);

impl Drop for Hosts {
    /// For a thread that ends with no word from its runtime, as the process's main one may.
    fn drop(&mut self) {
        self.0.drain(..).for_each(|host| drop(host.close()));
    }
}

/// A positive `i32`.
pub(crate) fn new_handle() -> u32 {
    LAST_HANDLE.fetch_add(1, Ordering::Relaxed) % i32::MAX as u32 + 1
}

impl Host {
    /// Opens a host on this thread, and returns its handle.
    pub(crate) fn open(mailbox: &'static Mailbox, door: Door, inbox: Arc<Inbox>) -> u32 {
        let handle = new_handle();
        let host = Box::new(Self {
            handle,
            mailbox,
            door,
            inbox,
            signatures: RefCell::default(),
            callbacks: RefCell::default(),
            requests: RefCell::default(),
            libraries: RefCell::default(),
            string: Cell::default(),
            loans: mpsc::channel(),
        });
        HOSTS.with_borrow_mut(|hosts| hosts.0.push(host));
        handle
    }

    /// Ends a host whose isolate is ending. It waits so long for the calls that still use that
    /// isolate's memory.
    ///
    /// # Safety
    /// No reference to the host may be in use.
    pub(crate) unsafe fn end(handle: u32, patience: Duration) {
        let take = |hosts: &RefCell<Hosts>| {
            hosts.borrow_mut().0.extract_if(.., |host| host.handle == handle).next()
        };
        if let Ok(Some(host)) = HOSTS.try_with(take) {
            // Nothing is ever sent, so it fails when the last sender has gone.
            let loans = host.close();
            let _ = loans.recv_timeout(patience);
        }
    }

    /// C may still hold the callbacks that were not closed, so they stay, and give their fallbacks
    /// from now on. So do the libraries, since their own threads may run on.
    fn close(self) -> Receiver<()> {
        self.inbox.close();
        nonblocking::drop_orphans();
        // SAFETY: a host's paused calls are never resumed once it has ended.
        unsafe { fermata_cooperative::forget_all(self.handle) };
        self.callbacks.take().into_values().for_each(std::mem::forget);
        self.libraries.take().into_values().for_each(std::mem::forget);
        self.loans.1
    }

    /// This thread's host with that handle.
    #[inline(always)]
    pub(crate) fn find(handle: u32) -> Option<&'static Self> {
        Self::find_by(|host| host.handle == handle)
    }

    /// The newest of this thread's hosts that passes the test.
    #[inline(always)]
    pub(crate) fn find_by(test: impl Fn(&Self) -> bool) -> Option<&'static Self> {
        let find = |hosts: &RefCell<Hosts>| {
            hosts.borrow().0.iter().rfind(|host| test(host)).map(|host| &raw const **host)
        };
        // SAFETY: a host is boxed, and ends only when no call from its isolate is being made. Its
        // paused calls are never resumed after that.
        HOSTS.try_with(find).ok()?.map(|host| unsafe { &*host })
    }

    #[inline(always)]
    pub(crate) fn signature(&self, handle: u32) -> Option<&'static Signature> {
        self.signatures.borrow().get(handle as usize).copied()
    }

    /// The function of the call that is in the mailbox.
    #[inline(always)]
    pub(crate) fn callee(&self) -> Option<Callee> {
        let signature = self.signature(self.mailbox.signature.get())?;
        Some(Callee { function: self.mailbox.function.get()?, signature })
    }

    /// Keeps the host's isolate from ending until the result is dropped.
    pub(crate) fn lend_memory(&self) -> Sender<()> {
        self.loans.0.clone()
    }
}
