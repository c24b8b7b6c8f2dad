//! A module's token sessions. Each stays with the key that last used it, until its token refuses to
//! open more. Then all keys of that token queue for the existing sessions.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use cryptoki::error::RvError;
use cryptoki_sys::CK_SESSION_HANDLE;

use super::api::{Api, Object, Session, Slot};
use super::fault::Result;
use super::lock;

/// How soon a full token is asked again, since another process may have closed its sessions.
const BETWEEN_REQUESTS: Duration = Duration::from_secs(1);

/// Tells this process's open keys apart.
pub(super) type KeyId = u64;

#[derive(Default)]
pub(super) struct Sessions {
    /// For each session handle: whether its lease is still valid. A restarted token reuses handles.
    numbers: Mutex<BTreeMap<CK_SESSION_HANDLE, Arc<AtomicBool>>>,
    slots: Mutex<BTreeMap<Slot, Stock>>,
    has_changed: Condvar,
}

/// One token's sessions.
#[derive(Default)]
struct Stock {
    /// The number that are idle, in use, or being opened or closed.
    count: usize,
    idle: Vec<Lease>,
    /// When the token last refused a session, unless one has been opened or closed since.
    refused_at: Option<Instant>,
    waiting: VecDeque<ThreadId>,
}

/// A token session. Dropping it does not call the module; [`close`](Self::close) does.
pub(super) struct Lease {
    sessions: &'static Sessions,
    pub(super) slot: Slot,
    session: Session,
    is_valid: Arc<AtomicBool>,
    /// The key that last used it, and that key's handle.
    key: Option<(KeyId, Object)>,
}

impl Sessions {
    /// An idle session of this key or, from a full token, the next one of any key.
    pub(super) fn take(&self, slot: Slot, key: KeyId) -> Option<Lease> {
        std::iter::from_fn(|| self.take_next(slot, key)).find(|it| it.is_valid.load(Relaxed))
    }

    /// A new session or, from a full token, the next one of any key.
    pub(super) fn open(&'static self, api: &'static Api, slot: Slot, key: KeyId) -> Result<Lease> {
        loop {
            self.change(slot, |stock| stock.count += 1);
            let fault = match api.open_session(slot) {
                Ok(session) => return Ok(self.lease(slot, session)),
                Err(fault) => fault,
            };
            use RvError::{DeviceMemory, HostMemory, SessionCount};
            let is_full = matches!(fault.answer, Some(SessionCount | DeviceMemory | HostMemory));
            let can_wait = self.change(slot, |stock| {
                stock.count -= 1;
                stock.refused_at = (is_full && stock.count > 0).then(Instant::now);
                stock.refused_at.is_some()
            });
            if !can_wait {
                return Err(fault);
            }
            if let Some(lease) = self.take(slot, key) {
                return Ok(lease);
            }
        }
    }

    pub(super) fn close_idle(&self, key: KeyId) {
        let mut leases = Vec::new();
        for stock in lock(&self.slots).values_mut() {
            leases.extend(stock.idle.extract_if(.., |it| it.key_of(key).is_some()));
        }
        leases.into_iter().for_each(Lease::close);
    }

    pub(super) fn are_in_use(&self) -> bool {
        !lock(&self.numbers).is_empty()
    }

    /// The module has been finalised.
    pub(super) fn expire(&self) {
        lock(&self.numbers).values().for_each(|it| it.store(false, Relaxed));
    }

    /// The module has been initialised.
    pub(super) fn forget(&self) {
        std::mem::take(&mut *lock(&self.numbers)).values().for_each(|it| it.store(false, Relaxed));
    }

    fn take_next(&self, slot: Slot, key: KeyId) -> Option<Lease> {
        let mut slots = lock(&self.slots);
        let stock = slots.entry(slot).or_default();
        if stock.idle.is_empty() && stock.refused_at?.elapsed() > BETWEEN_REQUESTS {
            stock.refused_at = Some(Instant::now());
            return None;
        }
        let this = thread::current().id();
        stock.waiting.push_back(this);
        loop {
            let stock = slots.entry(slot).or_default();
            let is_full = stock.refused_at.is_some();
            if !is_full || (stock.waiting.front() == Some(&this) && !stock.idle.is_empty()) {
                stock.waiting.retain(|it| *it != this);
                self.has_changed.notify_all();
                let own = stock.idle.iter().rposition(|it| it.key_of(key).is_some());
                return own.or(is_full.then_some(0)).map(|at| stock.idle.remove(at));
            }
            slots = self.has_changed.wait(slots).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn lease(&'static self, slot: Slot, session: Session) -> Lease {
        self.change(slot, |stock| stock.refused_at = None);
        let is_valid = Arc::new(AtomicBool::new(true));
        // A token that has restarted gives the same numbers out again.
        if let Some(earlier) = lock(&self.numbers).insert(session.handle, is_valid.clone()) {
            earlier.store(false, Relaxed);
        }
        Lease { sessions: self, slot, session, is_valid, key: None }
    }

    fn change<T>(&self, slot: Slot, change: impl FnOnce(&mut Stock) -> T) -> T {
        let value = change(lock(&self.slots).entry(slot).or_default());
        self.has_changed.notify_all();
        value
    }
}

impl Lease {
    /// The key's handle, if that key was the last to use this session.
    pub(super) fn key_of(&self, id: KeyId) -> Option<Object> {
        self.key.filter(|it| it.0 == id).map(|it| it.1)
    }

    pub(super) fn give_back(mut self, id: KeyId, key: Object) {
        self.key = Some((id, key));
        self.sessions.change(self.slot, |stock| stock.idle.push(self));
    }

    pub(super) fn close(self) {
        let mut numbers = lock(&self.sessions.numbers);
        if self.is_valid.load(Relaxed) {
            numbers.remove(&self.session.handle);
            drop(numbers);
            // It fails only if the session has gone already.
            let _ = self.session.close();
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.sessions.change(self.slot, |stock| {
            stock.count -= 1;
            stock.refused_at = None;
        });
    }
}

impl Deref for Lease {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.session
    }
}
