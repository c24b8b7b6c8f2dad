//! One piece of work, shared by its job and the engine.

use std::ffi::c_void;
use std::mem;
use std::sync::Arc;

use crate::inbox::{Event, Inbox};
use crate::sync::{AtomicBool, Mutex, Ordering};
use crate::sys::fatal;
use crate::wait::{Sleeper, status};
use crate::{JobName, thread};

/// Work for the engine. It must not unwind.
pub type WorkFn = unsafe extern "C" fn(data: *mut c_void);

pub(crate) struct Work {
    pub(crate) function: WorkFn,
    pub(crate) data: usize,
    pub(crate) job: JobName,
}

pub(crate) struct Request {
    work: Work,
    /// Where a host's job is woken while it has no sleeper. With neither, its caller polls it.
    slot: Option<(Arc<Inbox>, u32)>,
    state: Mutex<State>,
    /// Whether it is waiting for space in the queue. Changed under the queue's lock.
    pub(super) is_waiting_for_space: AtomicBool,
}

struct State {
    phase: Phase,
    sleeper: Option<Arc<Sleeper>>,
    /// Whether the job has been woken, and has not looked since.
    has_news: bool,
}

enum Phase {
    Pending,
    Running,
    /// Running for a cancelled job, whose owner is to be told when it ends.
    Unwanted(Box<dyn FnOnce() + Send>),
    Done,
    Withdrawn,
}

impl Request {
    /// # Safety
    /// The work must be sound to call once, on any thread, until the request is done or withdrawn.
    pub(crate) unsafe fn new(
        work: Work,
        slot: Option<(Arc<Inbox>, u32)>,
        sleeper: Option<Arc<Sleeper>>,
    ) -> Arc<Self> {
        let state = Mutex::new(State { phase: Phase::Pending, sleeper, has_news: false });
        Arc::new(Self { work, slot, state, is_waiting_for_space: AtomicBool::new(false) })
    }

    /// Does the work unless it was withdrawn, and tells whoever waits for it.
    pub(crate) fn run(&self) {
        match &mut self.state.lock().phase {
            phase @ Phase::Pending => *phase = Phase::Running,
            _ => return,
        }
        let named = thread::work_for(self.work.job);
        // SAFETY: `new`'s caller vouched for it, and a running request cannot be withdrawn.
        unsafe { fatal::call_watched(self.work.function, self.work.data as _) };
        drop(named);
        let mut state = self.state.lock();
        let (phase, sleeper) = (mem::replace(&mut state.phase, Phase::Done), state.note_news());
        drop(state);
        match phase {
            Phase::Unwanted(work_ended) => work_ended(),
            _ => self.wake(sleeper),
        }
    }

    /// Tells a job that found the queue full to try again.
    pub(super) fn offer_space(&self) {
        let mut state = self.state.lock();
        if matches!(state.phase, Phase::Pending) {
            let sleeper = state.note_news();
            drop(state);
            self.wake(sleeper);
        }
    }

    /// The job has been resumed. True if the work is done.
    pub(crate) fn take_news(&self) -> bool {
        let mut state = self.state.lock();
        state.has_news = false;
        matches!(state.phase, Phase::Done)
    }

    /// The job gained a context after it made the request. Brings that context up to date.
    pub(crate) fn report_to(&self, sleeper: Arc<Sleeper>) {
        let is_refused = self.is_waiting_for_space.load(Ordering::Relaxed);
        sleeper.context().set_status(if is_refused { status::AGAIN } else { status::OK });
        let mut state = self.state.lock();
        state.sleeper = Some(sleeper.clone());
        if state.has_news {
            drop(state);
            sleeper.wake();
        }
    }

    /// True if the work has ended or will now never start. If not, `work_ended` will be called.
    pub(crate) fn withdraw(&self, work_ended: impl FnOnce() + Send + 'static) -> bool {
        let phase = &mut self.state.lock().phase;
        match *phase {
            Phase::Running | Phase::Unwanted(_) => *phase = Phase::Unwanted(Box::new(work_ended)),
            Phase::Pending => *phase = Phase::Withdrawn,
            Phase::Done | Phase::Withdrawn => {}
        }
        !matches!(*phase, Phase::Unwanted(_))
    }

    fn wake(&self, sleeper: Option<Arc<Sleeper>>) {
        match (sleeper, &self.slot) {
            (Some(sleeper), _) => sleeper.wake(),
            (None, Some((inbox, slot))) => inbox.post(Event::JobWoken(*slot)),
            (None, None) => {}
        }
    }
}

impl State {
    /// Gives the sleeper to wake, once the lock is released.
    fn note_news(&mut self) -> Option<Arc<Sleeper>> {
        self.has_news = true;
        self.sleeper.clone()
    }
}
