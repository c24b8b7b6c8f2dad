//! Restores the imports that a lazy binding has undone.
//!
//! If a thread is binding an import in the loader while that import is redirected, it overwrites
//! the hook with the plain function. That cannot be detected, so imports that were unbound are
//! checked again as calls begin, until any such thread must have finished.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::image::Image;

/// An object's last check is by the first call that begins this long after its redirection.
const WATCH_TIME: Duration = Duration::from_secs(2);
/// The least time between checks.
const INTERVAL: Duration = Duration::from_millis(1);

static WATCHED: Mutex<Vec<Watched>> = Mutex::new(Vec::new());
static IS_WATCHING: AtomicBool = AtomicBool::new(false);

pub(super) struct GotEntry {
    pub(super) address: usize,
    /// What the loader would write there.
    pub(super) target: usize,
    pub(super) entry: usize,
}

struct Watched {
    base: usize,
    got_entries: Vec<GotEntry>,
    since: Instant,
    checked: Instant,
}

pub(super) fn watch(image: Image, got_entries: Vec<GotEntry>) {
    if got_entries.is_empty() {
        return;
    }
    let now = Instant::now();
    let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
    // A plugin may be loaded again and again, while no call begins.
    watched.retain(|it| it.base != image.base);
    watched.push(Watched { base: image.base, got_entries, since: now, checked: now });
    IS_WATCHING.store(true, Relaxed);
}

#[inline]
pub(crate) fn restore_imports() {
    if IS_WATCHING.load(Relaxed) {
        check();
    }
}

#[cold]
fn check() {
    let Ok(mut watched) = WATCHED.try_lock() else { return };
    let now = Instant::now();
    if watched.first().is_some_and(|it| now - it.checked < INTERVAL) {
        return;
    }
    Image::each(|image| {
        for got_entry in
            watched.iter().filter(|it| it.base == image.base).flat_map(|it| &it.got_entries)
        {
            // Another object may have taken the place of the one that was redirected.
            if image.is_data(got_entry.address)
                && !image.sealed_pages().contains(&got_entry.address)
            {
                // SAFETY: it is an aligned and writable word, of an object that is loaded.
                let word = unsafe { AtomicUsize::from_ptr(got_entry.address as *mut usize) };
                if word.load(Relaxed) == got_entry.target {
                    let _ =
                        word.compare_exchange(got_entry.target, got_entry.entry, SeqCst, SeqCst);
                }
            }
        }
    });
    watched.retain_mut(|it| {
        it.checked = now;
        now - it.since < WATCH_TIME
    });
    IS_WATCHING.store(!watched.is_empty(), Relaxed);
}
