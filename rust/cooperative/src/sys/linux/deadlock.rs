//! Names the waits of paused calls, and detects calls that wait for each other's locks.

use std::collections::BTreeSet;
use std::ffi::CStr;
use std::ptr::with_exposed_provenance_mut;
use std::sync::{Mutex, PoisonError};

use fermata_internal::{NamedWait, internal};

use super::give_up::warn;
use super::holders::{self, Holder, OTHER_CODE};
use super::lock::{Kind, Lock};
use super::scope::Scope;

pub(super) static CONDITION: NamedWait = NamedWait { name: "condition", holder };
pub(super) static FUTEX: NamedWait = NamedWait { name: "futex", holder };
pub(super) static SEMAPHORE: NamedWait = NamedWait { name: "semaphore", holder };
pub(super) static THREAD_END: NamedWait = NamedWait { name: "end of a thread", holder };
static MUTEX: NamedWait = NamedWait { name: "mutex", holder };
static READ_WRITE: NamedWait = NamedWait { name: "read-write lock", holder };
static SPIN: NamedWait = NamedWait { name: "spin lock", holder };
static ONCE: NamedWait = NamedWait { name: "one-time initialiser", holder };

pub(super) fn wait_for(lock: Lock) -> &'static NamedWait {
    match lock.kind {
        Kind::Mutex => &MUTEX,
        Kind::Read | Kind::Write => &READ_WRITE,
        Kind::Spin => &SPIN,
        Kind::Once | Kind::Guard => &ONCE,
    }
}

extern "C" fn holder(job: usize) -> usize {
    let holders = Scope::of(job, |scope| scope.wanted.get()).map(holders::excluding);
    holders.into_iter().flatten().find(|&it| it != OTHER_CODE).unwrap_or(0)
}

/// Reports a deadlock if the running call's untimed wait completes a cycle.
#[inline]
pub(super) fn check(job: Holder) {
    if !holders::locks_of(job).is_empty() {
        find_cycle(job).inspect(|cycle| report(cycle));
    }
}

/// Each call of the cycle with the lock that it wants, which the next one holds.
fn find_cycle(first: Holder) -> Option<Vec<(Holder, Lock)>> {
    let wanted = |job| Scope::of(job, |it| it.wanted.get().filter(|_| it.waits_for_good.get()));
    let (mut path, mut seen) = (Vec::new(), BTreeSet::new());
    let mut to_visit = vec![(0, first)];
    while let Some((depth, job)) = to_visit.pop() {
        path.truncate(depth);
        if job == first && depth > 0 {
            return Some(path);
        }
        if let Some(lock) = wanted(job).filter(|_| seen.insert(job)) {
            path.push((job, lock));
            to_visit.extend(holders::excluding(lock).into_iter().map(|it| (depth + 1, it)));
        }
    }
    None
}

/// Prints the cycle, once for each set of functions.
#[cold]
fn report(cycle: &[(Holder, Lock)]) {
    static REPORTED: Mutex<BTreeSet<BTreeSet<String>>> = Mutex::new(BTreeSet::new());
    let names: Vec<String> = cycle.iter().map(|&(job, _)| name_of(job)).collect();
    let set = names.iter().cloned().collect();
    if !REPORTED.lock().unwrap_or_else(PoisonError::into_inner).insert(set) {
        return;
    }
    let step = |(index, (_, lock)): (usize, &(Holder, Lock))| {
        let (waiter, holder) = (&names[index], &names[(index + 1) % names.len()]);
        let (what, address) = (wait_for(*lock).name, lock.address);
        format!("\n    {waiter} waits for the {what} at {address:#x}, held by {holder}")
    };
    let steps: String = cycle.iter().enumerate().map(step).collect();
    let (what, cure) = match cycle.len() {
        1 => ("a call waits for a lock that it holds", "keep it from re-entering its library"),
        _ => ("calls wait for each other's locks", "give them one `CallLock`"),
    };
    warn(format_args!("deadlock: {what}.{steps}\n  To cure it, {cure}."));
}

fn name_of(job: Holder) -> String {
    // SAFETY: a job lives as long as its scope, and a call's name is a string that is never freed.
    unsafe {
        let name = (internal().job_name)(with_exposed_provenance_mut(job));
        if name.is_null() { "a call".into() } else { CStr::from_ptr(name).to_string_lossy().into() }
    }
}
