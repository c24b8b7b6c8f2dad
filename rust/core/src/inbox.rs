//! How wake-ups from any thread reach a host's event loop.
//!
//! Only the first event of a batch wakes the event loop, and only if the driver is idle. The same
//! turn collects the others.

use std::ffi::{c_int, c_void};
use std::mem;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, LazyLock, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::sync::{AtomicBool, Mutex, Ordering, StaticMutex};

static INBOXES: LazyLock<StaticMutex<FxHashMap<u32, Weak<Inbox>>>> =
    LazyLock::new(StaticMutex::default);

/// Tells the application that a job is ready. It may be called on any thread.
pub type CallbackFn = unsafe extern "C" fn(arg: *mut c_void) -> c_int;

/// A host's event loop, as the core sees it.
pub trait LoopWaker: Send + Sync {
    /// Makes the event loop give the driver a new slice. Any thread may call it.
    fn wake(&self);
    /// As [`wake`](Self::wake), from the event loop itself, which must look for I/O first.
    fn wake_after_io(&self) {
        self.wake();
    }
    /// Sets whether the process stays alive for the next wake-up.
    fn keep_alive(&self, is_needed: bool);
}

/// One host's queue of events. It is aligned to keep off the cache line of its reference count,
/// which each offload changes.
#[repr(align(128))]
pub(crate) struct Inbox {
    mail: Mutex<Mail>,
    has_mail: AtomicBool,
    id: u32,
    pub(crate) loop_waker: Box<dyn LoopWaker>,
}

#[derive(Default)]
struct Mail {
    events: Vec<Event>,
    is_armed: bool,
    /// The event loop's thread, while it is in [`Inbox::park`].
    parked: Option<Thread>,
}

/// Something that happened to a job's slot or a wait context, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// The engine has woken a job that has no context.
    JobWoken(u32),
    /// The engine has finished with a cancelled job.
    WorkEnded(u32),
    /// A context's readiness may have changed.
    Changed(u32),
    /// A waker was fired on a context that has a host callback.
    Woken(u32),
    /// Native code called a context's host callback.
    Callback(u32),
    /// A context is to be closed.
    Close(u32),
    /// The diagnostics have a notice for the host.
    Notice,
    /// The driver has work of its own: a watched fd, a timer or a step.
    Attention,
}

impl Inbox {
    /// Opens an inbox that is armed.
    pub(crate) fn new(loop_waker: Box<dyn LoopWaker>) -> Arc<Self> {
        static NEXT_ID: AtomicU32 = AtomicU32::new(1);
        let inbox = Arc::new(Self {
            mail: Mutex::new(Mail { events: Vec::new(), is_armed: true, parked: None }),
            has_mail: AtomicBool::new(false),
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            loop_waker,
        });
        INBOXES.lock().insert(inbox.id, Arc::downgrade(&inbox));
        inbox
    }

    /// Its number, which no other inbox of the process ever has.
    #[inline(always)]
    pub(crate) fn id(&self) -> u32 {
        self.id
    }

    pub(crate) fn post(&self, event: Event) {
        let mut mail = self.mail.lock();
        mail.events.push(event);
        if mail.events.len() == 1 {
            self.has_mail.store(true, Ordering::Release);
            mail.parked.as_ref().map(Thread::unpark);
        }
        if mem::take(&mut mail.is_armed) {
            drop(mail);
            self.loop_waker.wake();
        }
    }

    #[inline(always)]
    pub(crate) fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Acquire)
    }

    /// Swaps the events for an empty list, whose memory the next batch uses.
    pub(crate) fn take(&self, empty: &mut Vec<Event>) {
        if self.has_mail() {
            let mut mail = self.mail.lock();
            self.has_mail.store(false, Ordering::Relaxed);
            mem::swap(&mut mail.events, empty);
        }
    }

    /// Blocks the event loop's thread until there is an event. It may return sooner.
    pub(crate) fn park(&self, timeout: Duration) {
        self.mail.lock().parked = Some(thread::current());
        if !self.has_mail() {
            thread::park_timeout(timeout);
        }
        self.mail.lock().parked = None;
    }

    /// Makes the next event wake the event loop. False if one has come already.
    pub(crate) fn arm(&self) -> bool {
        let mut mail = self.mail.lock();
        mail.is_armed = mail.events.is_empty();
        mail.is_armed
    }

    /// The driver is awake, and collects events by itself.
    pub(crate) fn disarm(&self) {
        self.mail.lock().is_armed = false;
    }

    /// A C callback that fires a context's host callback. Its argument holds numbers and no
    /// address, so it is harmless after the context or the host is gone.
    pub(crate) fn callback_for(&self, context: u32) -> (CallbackFn, usize) {
        extern "C" fn fire(arg: *mut c_void) -> c_int {
            let inbox = INBOXES.lock().get(&((arg.addr() >> 32) as u32)).and_then(Weak::upgrade);
            inbox.map(|inbox| inbox.post(Event::Callback(arg.addr() as u32))).is_some().into()
        }
        (fire, (self.id as usize) << 32 | context as usize)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        INBOXES.lock().remove(&self.id);
    }
}
