//! The objects that TypeScript has handles to. They end with their isolate at the latest.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fermata_addon::Registry;
use rustc_hash::FxHashMap;

use crate::failure::{Failure, Result};

#[derive(Default)]
struct Host {
    id: u32,
    objects: RefCell<FxHashMap<u32, Rc<dyn Any>>>,
}

struct Thread {
    /// A call does not identify its host, so handles are unique across hosts, and the newest host
    /// owns new objects.
    hosts: Registry<Host>,
    last_host: Cell<u32>,
    last_handle: Cell<u32>,
}

thread_local! {
    static THREAD: Thread = const {
        Thread { hosts: Registry::new(), last_host: Cell::new(0), last_handle: Cell::new(0) }
    };
}

/// Returns a positive handle, which is reused only after two billion others.
pub(crate) fn insert(object: impl Any) -> i32 {
    THREAD.with(|thread| {
        loop {
            let handle = thread.last_handle.get() % i32::MAX as u32 + 1;
            thread.last_handle.set(handle);
            if thread.find(handle).is_none() {
                // With no isolate left to own it, the handle is stale from the start.
                if let Some(host) = thread.hosts.hosts().next() {
                    host.objects.borrow_mut().insert(handle, Rc::new(object));
                }
                return handle as i32;
            }
        }
    })
}

pub(crate) fn get<T: Any>(handle: u32) -> Result<Rc<T>> {
    let object = THREAD.with(|thread| thread.find(handle));
    object.and_then(|object| object.downcast().ok()).ok_or_else(|| stale(handle))
}

/// Removes an object that nothing else is using.
pub(crate) fn take<T: Any>(handle: u32) -> Result<T> {
    let object = get(handle)?;
    remove(handle);
    Rc::into_inner(object).ok_or_else(|| stale(handle))
}

/// A paused job that uses the object keeps it until it ends.
pub(crate) fn remove(handle: u32) {
    THREAD.with(|it| it.hosts.hosts().find_map(|host| host.objects.borrow_mut().remove(&handle)));
}

/// Assigns future objects to a new isolate, and returns a function that frees them.
pub(crate) fn enter_isolate() -> impl FnOnce() {
    let id = THREAD.with(|thread| {
        let id = thread.last_host.get() + 1;
        thread.last_host.set(id);
        thread.hosts.insert(id, Host { id, ..Host::default() });
        id
    });
    // If the thread is ending too, the objects are already freed.
    move || _ = THREAD.try_with(|thread| thread.end(id))
}

impl Thread {
    fn find(&self, handle: u32) -> Option<Rc<dyn Any>> {
        self.hosts.hosts().find_map(|host| host.objects.borrow().get(&handle).cloned())
    }

    fn end(&self, id: u32) {
        // SAFETY: no reference to a host outlasts a function of this file, and none of those
        // pauses.
        drop(unsafe { self.hosts.remove(id) });
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        while let Some(id) = self.hosts.hosts().next().map(|host| host.id) {
            self.end(id);
        }
    }
}

fn stale(handle: u32) -> Failure {
    Failure::internal(format_args!("handle {handle} is stale"))
}
