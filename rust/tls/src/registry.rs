//! The objects that TypeScript has handles to. They end with their thread at the latest.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::failure::{Failure, Result};

#[derive(Default)]
struct Registry {
    objects: FxHashMap<u32, Rc<dyn Any>>,
    last: u32,
}

thread_local! {
    static REGISTRY: RefCell<Registry> = RefCell::default();
}

/// Returns a positive handle, which comes round again only after two billion others.
pub(crate) fn insert(object: impl Any) -> i32 {
    REGISTRY.with_borrow_mut(|Registry { objects, last }| {
        loop {
            *last = *last % i32::MAX as u32 + 1;
            if !objects.contains_key(last) {
                objects.insert(*last, Rc::new(object));
                return *last as i32;
            }
        }
    })
}

pub(crate) fn get<T: Any>(handle: u32) -> Result<Rc<T>> {
    let object = REGISTRY.with_borrow(|registry| registry.objects.get(&handle).cloned());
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
    REGISTRY.with_borrow_mut(|registry| registry.objects.remove(&handle));
}

fn stale(handle: u32) -> Failure {
    Failure::internal(format_args!("handle {handle} is stale"))
}
