//! The objects that TypeScript has handles to. They end with their isolate at the latest.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::failure::{Failure, Result};

#[derive(Default)]
struct Registry {
    /// Each with the isolate that made it. A thread may run several in turn.
    objects: FxHashMap<u32, (Rc<dyn Any>, u32)>,
    last: u32,
    isolate: u32,
}

thread_local! {
    static REGISTRY: RefCell<Registry> = RefCell::default();
}

/// Returns a positive handle, which comes round again only after two billion others.
pub(crate) fn insert(object: impl Any) -> i32 {
    REGISTRY.with_borrow_mut(|Registry { objects, last, isolate }| {
        loop {
            *last = *last % i32::MAX as u32 + 1;
            if !objects.contains_key(last) {
                objects.insert(*last, (Rc::new(object), *isolate));
                return *last as i32;
            }
        }
    })
}

pub(crate) fn get<T: Any>(handle: u32) -> Result<Rc<T>> {
    let object = REGISTRY.with_borrow(|registry| registry.objects.get(&handle).cloned());
    object.and_then(|(object, _)| object.downcast().ok()).ok_or_else(|| stale(handle))
}

/// Removes an object that nothing else is using.
pub(crate) fn take<T: Any>(handle: u32) -> Result<T> {
    let object = get(handle)?;
    remove(handle);
    Rc::into_inner(object).ok_or_else(|| stale(handle))
}

/// A paused job that uses the object keeps it until it ends.
pub(crate) fn remove(handle: u32) {
    REGISTRY.with_borrow_mut(|registry| registry.objects.remove(&handle));
}

/// Gives the objects from now on to a new isolate, and returns what frees them.
pub(crate) fn enter_isolate() -> impl FnOnce() {
    let isolate = REGISTRY.with_borrow_mut(|registry| {
        registry.isolate += 1;
        registry.isolate
    });
    // If the thread is ending too, the registry has gone already.
    move || _ = REGISTRY.try_with(|it| it.borrow_mut().objects.retain(|_, it| it.1 != isolate))
}

fn stale(handle: u32) -> Failure {
    Failure::internal(format_args!("handle {handle} is stale"))
}
