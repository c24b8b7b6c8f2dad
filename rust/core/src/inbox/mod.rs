//! How events from any thread reach a host's event loop.
//!
//! The host lends a background thread to [`Inbox::listen`] and collects the events when that
//! returns. Only the first event of a batch crosses threads; the rest ride along.

#[cfg_attr(test, path = "modelled_watches.rs")]
mod watches;

use std::ffi::{c_int, c_void};
use std::os::fd::RawFd;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;
use std::{io, mem};

use rustc_hash::FxHashMap;

use crate::sync::{AtomicBool, Mutex, Ordering, StaticMutex};
use crate::wait::CallbackFn;

/// The longest that `listen` blocks. A terminated Worker's thread cannot end until it returns,
/// and the system says nothing when a watched fd is closed.
const HEARTBEAT: Duration = Duration::from_millis(500);

static INBOXES: LazyLock<StaticMutex<FxHashMap<u32, Weak<Inbox>>>> =
    LazyLock::new(StaticMutex::default);

/// One host's queue of events, and its poller.
pub struct Inbox {
    id: u32,
    mail: Mutex<Mail>,
    has_mail: AtomicBool,
    watches: watches::Watches,
}

#[derive(Default)]
struct Mail {
    events: Vec<Event>,
    listener_asleep: bool,
}

/// Something that happened to one of the host's objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// The host's number for the object.
    pub subject: u32,
}

/// What an [`Event`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// A wait context's outlook may have changed.
    Changed = 0,
    /// Native code called a wait context's callback.
    Callback = 1,
    /// Native code freed a wait context.
    Close = 2,
    /// The engine has finished with a cancelled job.
    WorkEnded = 3,
    /// A waker was fired on a wait context that has a host callback.
    Woken = 4,
}

impl Inbox {
    /// Opens an inbox, which needs a few fds for its poller.
    pub fn new() -> io::Result<Arc<Self>> {
        static NEXT_ID: AtomicU32 = AtomicU32::new(1);
        let inbox = Arc::new(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            mail: Mutex::default(),
            has_mail: AtomicBool::new(false),
            watches: watches::Watches::new()?,
        });
        INBOXES.lock().insert(inbox.id, Arc::downgrade(&inbox));
        Ok(inbox)
    }

    /// The inbox with this [`id`](Self::id), if it is still open.
    pub fn find(id: u32) -> Option<Arc<Self>> {
        INBOXES.lock().get(&id)?.upgrade()
    }

    /// Its number, which no other inbox of the process ever has.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Queues an event, and wakes the listener if it sleeps.
    pub fn post(&self, kind: EventKind, subject: u32) {
        let mut mail = self.mail.lock();
        mail.events.push(Event { kind, subject });
        self.has_mail.store(true, Ordering::Release);
        if mem::take(&mut mail.listener_asleep) {
            drop(mail);
            self.interrupt();
        }
    }

    /// Whether any event is queued.
    #[inline]
    pub fn has_events(&self) -> bool {
        self.has_mail.load(Ordering::Acquire)
    }

    /// Takes the oldest events, `most` at the most.
    pub fn take(&self, most: usize) -> Vec<Event> {
        let mut mail = self.mail.lock();
        let count = mail.events.len().min(most);
        self.has_mail.store(count < mail.events.len(), Ordering::Release);
        mail.events.drain(..count).collect()
    }

    /// Blocks until there may be events, for half a second at the most.
    pub fn listen(&self) {
        let mut mail = self.mail.lock();
        mail.listener_asleep = mail.events.is_empty();
        let timeout = if mail.listener_asleep { HEARTBEAT } else { Duration::ZERO };
        drop(mail);
        let contexts = self.watches.wait(timeout);
        self.mail.lock().listener_asleep = false;
        contexts.into_iter().for_each(|context| self.post(EventKind::Changed, context));
    }

    /// Makes the current or the next [`listen`](Self::listen) return.
    pub fn interrupt(&self) {
        self.watches.interrupt();
    }

    /// Prompts every context that waits for `fd`, which is about to be closed.
    pub fn forget_fd(&self, fd: RawFd) {
        self.watches.forget(fd).for_each(|context| self.post(EventKind::Changed, context));
    }

    pub(crate) fn watch(&self, fd: RawFd, context: u32) -> io::Result<()> {
        self.watches.add(fd, context)
    }

    pub(crate) fn unwatch(&self, fd: RawFd, context: u32) {
        self.watches.remove(fd, context);
    }

    pub(crate) fn can_watch(&self, fd: RawFd) -> bool {
        self.watches.accepts(fd)
    }

    /// A C callback that fires a context's host callback. Its argument holds numbers and no
    /// address, so it is harmless after the context or the host is gone.
    pub(crate) fn callback_for(&self, context: u32) -> (CallbackFn, usize) {
        extern "C" fn fire(arg: *mut c_void) -> c_int {
            let inbox = Inbox::find((arg.addr() >> 32) as u32);
            inbox.map(|inbox| inbox.post(EventKind::Callback, arg.addr() as u32)).is_some().into()
        }
        (fire, (self.id as usize) << 32 | context as usize)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        INBOXES.lock().remove(&self.id);
    }
}
