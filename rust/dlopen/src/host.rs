//! One copy of the TypeScript package in one isolate, and all that it has handles to.

use std::cell::RefCell;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use fermata_addon::{LoopWaker, Registry, Value};
use fermata_cooperative::Interrupter;
use fermata_extension::sys::api;
use rustc_hash::FxHashMap;

use crate::callback::channel::{Channel, Closing, Worker};
use crate::callback::event_queue::{EventQueue, Request};
use crate::callback::registration::Registration;
use crate::dispatcher::Dispatcher;
use crate::escape;
use crate::isolate::{Home, Isolate};
use crate::mailbox::Mailbox;
use crate::sys::Library;

/// The counter for handles. It wraps around, but far fewer are ever alive at once.
static LAST_HANDLE: AtomicU32 = AtomicU32::new(0);

pub(crate) struct Host {
    pub(crate) handle: u32,
    pub(crate) isolate: Box<Isolate>,
    pub(crate) event_queue: Arc<EventQueue>,
    pub(crate) callbacks: RefCell<HashMap<u32, Registration>>,
    /// Requests from the event queue whose handlers are running, by their numbers.
    pub(crate) requests: RefCell<HashMap<u32, Request>>,
    pub(crate) libraries: RefCell<HashMap<u32, Library>>,
    /// Its `CallThread`s.
    pub(crate) workers: RefCell<FxHashMap<u32, Arc<Worker>>>,
    /// Its suspending calls that are on threads, by their numbers. They are not on their jobs'
    /// stacks, so that they can be closed when those frames are lost.
    pub(crate) thread_calls: RefCell<FxHashMap<u32, ThreadCall>>,
    /// By call number. A nonblocking call's thread does no other work until its sender is dropped.
    pub(crate) held_threads: RefCell<FxHashMap<u32, Sender<()>>>,
    /// Each call on a thread that uses JavaScript's memory holds a sender.
    loans: (Sender<()>, Receiver<()>),
}

pub(crate) struct ThreadCall {
    pub(crate) channel: Arc<Channel>,
    pub(crate) interrupter: Option<Arc<Interrupter>>,
}

fermata_addon::exports! {
    prefix "fermata_dlopen_";

    /// Returns the handle of a new host, which every other export needs. It fails unless the job
    /// functions have been loaded. The mailbox must last as long as the isolate, whose end waits
    /// up to `wait_ms` for the calls that use its memory, or without limit if that is negative.
    fn host_open(mailbox: *mut u8, len: u32, dispatch: Value, loop_waker: Value, wait_ms: i32) {
        guard(|| {
            api();
            let limit = wait_ms.try_into().map_or(Duration::MAX, Duration::from_millis);
            let mailbox = mailbox.cast::<Mailbox>();
            let fits = mailbox.is_aligned() && len as usize == size_of::<Mailbox>();
            // SAFETY: the mailbox is checked above, and the values belong to this call. No export
            // is running when an isolate ends.
            unsafe {
                let mailbox = fits.then_some(mailbox)?.as_ref()?;
                let isolate = Isolate::new(mailbox, Dispatcher::new(dispatch)?);
                let handle = Host::open(Box::new(isolate), LoopWaker::new(loop_waker)?);
                dispatch.at_isolate_end(move || Host::end(handle, limit)).then_some(handle)
            }
        })
    }
}

thread_local! {
    /// A host ends only when no call from its isolate is being made, and its paused calls are never
    /// resumed after that.
    static HOSTS: Hosts = const { Hosts(Registry::new()) };
}

struct Hosts(Registry<Host>);

impl Drop for Hosts {
    /// Closes the hosts of a thread that ends without the runtime's cleanup hook, as a main thread
    /// may.
    fn drop(&mut self) {
        let handles: Vec<_> = self.0.hosts().map(|host| host.handle).collect();
        for handle in handles.into_iter().rev() {
            // SAFETY: the thread makes no more calls.
            drop(unsafe { self.0.remove(handle) }.map(|entry| entry.host.close()));
        }
    }
}

/// A positive `i32`.
pub(crate) fn new_handle() -> u32 {
    LAST_HANDLE.fetch_add(1, Ordering::Relaxed) % i32::MAX as u32 + 1
}

pub(crate) fn with_host(handle: u32, body: impl FnOnce(&Host) -> Option<u32>) -> i32 {
    guard(|| body(Host::find(handle)?))
}

/// Turns a panic or a `None` into -1.
fn guard(body: impl FnOnce() -> Option<u32>) -> i32 {
    catch_unwind(AssertUnwindSafe(body)).ok().flatten().map_or(-1, |value| value as i32)
}

impl Host {
    /// Opens a host on this thread, and returns its handle.
    fn open(isolate: Box<Isolate>, loop_waker: Arc<LoopWaker>) -> u32 {
        let handle = new_handle();
        let host = Self {
            handle,
            // SAFETY: the isolate is boxed, and `close` closes the event queue before that is
            // dropped.
            event_queue: EventQueue::open(unsafe { Home::new(&isolate) }, loop_waker),
            isolate,
            callbacks: RefCell::default(),
            requests: RefCell::default(),
            libraries: RefCell::default(),
            workers: RefCell::default(),
            thread_calls: RefCell::default(),
            held_threads: RefCell::default(),
            loans: mpsc::channel(),
        };
        HOSTS.with(|hosts| hosts.0.insert(handle, host));
        escape::note_event_loop();
        handle
    }

    /// Ends a host whose isolate is ending. It waits up to `limit` for the calls that still use
    /// that isolate's memory.
    ///
    /// # Safety
    /// No reference to the host may be in use.
    unsafe fn end(handle: u32, limit: Duration) {
        // SAFETY: the caller guarantees the same conditions.
        if let Ok(Some(entry)) = HOSTS.try_with(|hosts| unsafe { hosts.0.remove(handle) }) {
            // Nothing is ever sent, so it fails when the last sender has gone.
            let loans = entry.host.close();
            let _ = loans.recv_timeout(limit);
        }
    }

    /// Leaks the open callbacks, which C may still hold. They give their fallbacks from now on.
    /// Leaks the libraries too, since their own threads may still run.
    fn close(self) -> Receiver<()> {
        self.event_queue.close();
        for ThreadCall { channel, .. } in self.thread_calls.take().into_values() {
            channel.close(Closing::GoOn);
        }
        self.workers.take().into_values().for_each(|worker| worker.close());
        // SAFETY: a host's paused calls are never resumed once it has ended.
        unsafe { fermata_cooperative::forget_all(self.handle) };
        self.callbacks.take().into_values().for_each(std::mem::forget);
        self.libraries.take().into_values().for_each(std::mem::forget);
        self.loans.1
    }

    /// This thread's host with that handle.
    #[inline(always)]
    pub(crate) fn find(handle: u32) -> Option<&'static Self> {
        HOSTS.try_with(|hosts| hosts.0.find(handle)).ok()?
    }

    /// The host whose TypeScript is starting or resuming a suspending call.
    #[inline(always)]
    pub(crate) fn resuming() -> Option<&'static Self> {
        let mut hosts = HOSTS.try_with(|hosts| hosts.0.hosts()).ok()?;
        hosts.find(|host| host.isolate.mailbox.resuming.get() != 0)
    }

    /// The host whose ordinary call C is running in.
    pub(crate) fn calling() -> Option<&'static Self> {
        HOSTS.try_with(|hosts| hosts.0.hosts()).ok()?.find(|host| host.isolate.dispatcher.is_lent())
    }

    /// Keeps the host's isolate from ending until the result is dropped.
    pub(crate) fn lend_memory(&self) -> Sender<()> {
        self.loans.0.clone()
    }
}
