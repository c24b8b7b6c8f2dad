//! How a monitor on another thread tells that one job is holding this thread.
//!
//! A switch cannot afford to read the time, so each thread caches it. The monitor clears the cache
//! at every check, and the next switch fills it again. A cache that is still clear at the following
//! check means that there has been no switch: the thread is idle, or is held by its running job.

use std::cell::OnceCell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::Instant;

use rustc_hash::FxHashSet;

use crate::header::Header;
use crate::sys::Local;

/// One thread, as its monitor sees it.
pub struct Heartbeat {
    monitor: Thread,
    process: u32,
    state: Mutex<State>,
}

#[derive(Default)]
pub(crate) struct State {
    /// The address of the thread's `Local`, or 0 once the thread is ending.
    local: usize,
    /// The addresses of its fibers. None is freed while it is here.
    pub(crate) fibers: FxHashSet<usize>,
    at_switch: Option<Box<dyn FnOnce() + Send>>,
}

/// What a thread has done since the last check.
#[derive(Clone, Copy, PartialEq)]
pub enum Beat {
    /// It has switched, first at this time.
    Switched(u64),
    /// It has run one job all along.
    Held,
    /// It has run no job. Its next switch unparks the monitor.
    Idle,
    /// It has ended.
    Ended,
}

struct Own(Arc<Heartbeat>);

thread_local!(static OWN: OnceCell<Own> = const { OnceCell::new() });

impl Drop for Own {
    /// A body may end its own thread, and then no exit hook runs.
    fn drop(&mut self) {
        // This also runs as a child of `fork` exits, where the monitor may hold the lock for good.
        if self.0.process == std::process::id() {
            self.0.end();
        }
    }
}

/// Milliseconds since some moment of this process. It is never 0.
pub fn now() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_millis() as u64 + 1
}

/// As [`now`], but behind it by up to the time between two checks.
#[inline(always)]
pub(crate) fn coarse_now(thread: &Local) -> u64 {
    // The monitor must not find the thread idle once a job has got past this.
    compiler_fence(SeqCst);
    match thread.clock.load(Relaxed) {
        0 => beat(thread),
        time => time,
    }
}

#[cold]
#[inline(never)]
extern "C" fn beat(thread: &Local) -> u64 {
    let time = now();
    thread.clock.store(time, Relaxed);
    with_own(|own| {
        let hook = own.lock().at_switch.take();
        hook.into_iter().for_each(|hook| hook());
        own.monitor.unpark();
    });
    time
}

/// Lets the monitor read a fiber, until [`remove_fiber`].
pub(crate) fn add_fiber(fiber: &Header) {
    with_own(|own| _ = own.lock().fibers.insert((&raw const *fiber).expose_provenance()));
}

pub(crate) fn remove_fiber(fiber: &Header) {
    with_own(|own| {
        let fibers = &mut own.lock().fibers;
        fibers.remove(&(&raw const *fiber).addr());
        if fibers.capacity() > 4096 && fibers.len() < fibers.capacity() / 16 {
            fibers.shrink_to_fit();
        }
    });
}

fn with_own(action: impl FnOnce(&Heartbeat)) {
    // It fails only once the heartbeat has ended.
    let _ = OWN.try_with(|own| own.get().map(|own| action(&own.0)));
}

impl Heartbeat {
    /// The calling thread's. The first call says which thread monitors it.
    pub fn of_this_thread(monitor: &Thread) -> Arc<Self> {
        let begin = || {
            let thread = Local::get();
            let local = (&raw const *thread).expose_provenance();
            let state = Mutex::new(State { local, ..State::default() });
            let (monitor, process) = (monitor.clone(), std::process::id());
            let heartbeat = Arc::new(Self { monitor, process, state });
            let ending = heartbeat.clone();
            thread.at_exit(Box::new(move || ending.end()));
            thread.clock.store(0, Relaxed);
            Own(heartbeat)
        };
        OWN.with(|own| own.get_or_init(begin).0.clone())
    }

    /// For the monitor alone, which must let some time pass between two checks.
    pub fn check(&self) -> Beat {
        let state = self.lock();
        match state.local().map(|thread| thread.clock.swap(0, Relaxed)) {
            None => Beat::Ended,
            Some(0) if state.running() == 0 => Beat::Idle,
            Some(0) => Beat::Held,
            Some(time) => Beat::Switched(time),
        }
    }

    /// Makes the thread call `hook` when its running job pauses or ends. False if it already has.
    pub fn at_switch(&self, hook: impl FnOnce() + Send + 'static) -> bool {
        let mut state = self.lock();
        let is_held = state.is_held();
        if is_held {
            state.at_switch = Some(Box::new(hook));
        }
        is_held
    }

    fn end(&self) {
        *self.lock() = State::default();
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// The address of the running fiber, or 0.
    pub(crate) fn running(&self) -> usize {
        // SAFETY: it is an aligned word, which its thread replaces in one store.
        self.local().map_or(0, |thread| unsafe { thread.running.as_ptr().read_volatile() }.addr())
    }

    fn is_held(&self) -> bool {
        self.local().is_some_and(|thread| thread.clock.load(Relaxed) == 0) && self.running() != 0
    }

    fn local(&self) -> Option<&Local> {
        // SAFETY: the thread clears the address, under the lock, before it frees its state.
        unsafe { std::ptr::with_exposed_provenance::<Local>(self.local).as_ref() }
    }
}
