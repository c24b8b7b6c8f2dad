//! One host's jobs and wait contexts, and the waiting that is done for them.
//!
//! The host identifies each paused job, and each wait of its own, by a [slot](slots). It asks the
//! driver to [`wait`](Driver::wait) for a slot, then gives it [turns](Driver::turn) until it is
//! idle ("rests"). In a turn the driver resumes the jobs that it drives, and [reports](Report) the
//! others.
//!
//! Bodies and cleanup routines call back into the driver, so its state is never borrowed across
//! one.

mod blocked;
mod contexts;
mod fibers;
mod handles;
mod jobs;
mod listing;
mod polls;
mod readiness;
mod slots;
mod steps;
mod turn;
mod watches;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::{fmt, io};

pub use contexts::Closing;
pub use jobs::{Ending, Progress, Start};
pub use listing::Listed;
use rustc_hash::FxHashMap;
pub use slots::Wait;
pub use steps::Report;

use crate::inbox::{Event, Inbox, LoopWaker};
use crate::sys::Poller;
use crate::{Pool, exit};

/// See the [module](self). It stays on its thread, and at one address once it has a job.
pub struct Driver {
    /// Where the host's jobs get their fibers.
    pub pool: Rc<Pool>,
    pub(crate) inbox: Arc<Inbox>,
    /// Whether the host has stopped giving turns, and waits for a wake-up.
    is_resting: Cell<bool>,
    state: RefCell<State>,
}

struct State {
    inbox: Arc<Inbox>,
    slots: handles::Handles<slots::Slot>,
    contexts: FxHashMap<u32, contexts::Context>,
    last_context: u32,
    watches: watches::Watches,
    steps: VecDeque<steps::Step>,
    reports: VecDeque<Report>,
    pace: turn::Pace,
    /// How many slots and contexts keep the process alive.
    holds: usize,
    is_kept_alive: bool,
}

/// Why a wait has failed.
#[derive(Clone, Debug)]
pub enum WaitError {
    /// The context's status is `Error`.
    Engine,
    /// This wait fd cannot be waited for.
    BadFd(i32, String),
    /// The listener could not be started.
    NoThread(String),
}

impl fmt::Display for WaitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Engine => write!(f, "the engine's status is Error"),
            Self::BadFd(fd, reason) => write!(f, "fd {fd} cannot be watched: {reason}"),
            Self::NoThread(reason) => write!(f, "the listener thread could not start: {reason}"),
        }
    }
}

impl Driver {
    /// Opens a driver with a new pool, which becomes its thread's. It needs a few fds.
    pub fn new(loop_waker: Box<dyn LoopWaker>) -> io::Result<Self> {
        exit::watch_main_thread();
        let inbox = Inbox::new(loop_waker);
        let alarmed = inbox.clone();
        let poller = Poller::new(move || alarmed.post(Event::Attention))?;
        let state = State {
            inbox: inbox.clone(),
            slots: handles::Handles::default(),
            contexts: FxHashMap::default(),
            last_context: 0,
            watches: watches::Watches::new(poller),
            steps: VecDeque::new(),
            reports: VecDeque::new(),
            pace: turn::Pace::new(),
            holds: 0,
            is_kept_alive: false,
        };
        let (pool, state) = (Pool::new_current(), RefCell::new(state));
        Ok(Self { pool, inbox, is_resting: Cell::new(true), state })
    }

    /// Its number, which no other driver of the process ever has.
    #[inline(always)]
    pub fn id(&self) -> u32 {
        self.inbox.id()
    }

    /// Prompts every watcher of `fd`, which is about to be closed.
    pub fn closing_fd(&self, fd: i32) {
        if self.state.borrow_mut().watches.closing(fd) {
            self.inbox.post(Event::Attention);
        }
    }

    /// Changes the state, and with it whether the process stays alive.
    #[inline]
    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let state = &mut *self.state.borrow_mut();
        let result = change(state);
        let is_needed = state.holds > 0 || !self.is_resting.get();
        if is_needed != state.is_kept_alive {
            state.is_kept_alive = is_needed;
            self.inbox.loop_waker.keep_alive(is_needed);
        }
        result
    }
}
