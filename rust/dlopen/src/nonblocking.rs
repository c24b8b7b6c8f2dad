//! Calls that run on other threads.
//!
//! The threads are this library's own. A runtime's pool also does its file work, which a handler
//! may be waiting for, and Node does not end a Worker while that pool runs a call of it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ffi::CString;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{ptr, thread};

use crate::call::Callee;
use crate::escape;
use crate::inbox::{Event, Inbox};
use crate::mailbox::copy_words;
use crate::memory::copy_string;
use crate::sys::Errors;

const MAX_THREADS: usize = 512;
/// What a thread usually has. Only the pages that are touched take memory.
const STACK_SIZE: usize = 8 << 20;
const IDLE_LIMIT: Duration = Duration::from_secs(5);

static POOL: Mutex<Pool> =
    Mutex::new(Pool { tasks: VecDeque::new(), threads: 0, idle: 0, is_summoning: false });
static HAS_TASKS: Condvar = Condvar::new();

thread_local! {
    /// The inbox and the ticket of the call that this thread is running.
    static RUNNING: Cell<(*const Inbox, u32)> = const { Cell::new((ptr::null(), 0)) };
}

/// A call that has yet to run.
pub(crate) struct Task {
    ticket: u32,
    callee: Callee,
    packed: Vec<u64>,
    inbox: Arc<Inbox>,
    /// Copies of the arguments, since the call may outlive its isolate.
    _strings: Vec<CString>,
    /// A call that uses JavaScript's memory must not, so its host waits until this is dropped.
    _loan: Option<Sender<()>>,
}

/// How a call has ended.
pub(crate) struct Ending {
    pub(crate) ticket: u32,
    /// `None` if a callback that must not return has left it.
    pub(crate) result: Option<Vec<u64>>,
    /// What the result points to, if it is a string.
    pub(crate) string: Option<CString>,
    pub(crate) errno: i32,
}

impl Task {
    /// # Safety
    /// The function must be sound to call with these arguments, on any thread.
    pub(crate) unsafe fn new(
        ticket: u32,
        callee: Callee,
        mut packed: Vec<u64>,
        inbox: Arc<Inbox>,
        loan: Option<Sender<()>>,
    ) -> Self {
        let words = callee.signature.strings.iter();
        // SAFETY: the caller vouches for the arguments.
        let strings = words.filter_map(|&word| unsafe { copy_string(&mut packed[word]) }).collect();
        Self { ticket, callee, packed, inbox, _strings: strings, _loan: loan }
    }

    /// False if there is no thread, and the system refuses one.
    pub(crate) fn submit(self) -> bool {
        let mut pool = pool();
        pool.summon();
        (pool.threads > 0).then(|| pool.tasks.push_back(self)).is_some()
    }

    fn run(self) {
        self.inbox.clone().post(Event::Ended(self.call()));
    }

    /// Makes the call on this thread.
    pub(crate) fn call(self) -> Ending {
        let Self { ticket, callee, ref packed, .. } = self;
        let mut result = vec![0; callee.signature.result_words()];
        RUNNING.set((Arc::as_ptr(&self.inbox), ticket));
        Errors::default().set();
        // SAFETY: the task's maker vouched for the call.
        let has_returned = escape::with_landing(|| unsafe {
            callee.call(|to| copy_words(packed, to), |from| copy_words(from, &mut result));
        });
        let errno = Errors::get().errno();
        RUNNING.set((ptr::null(), 0));
        // SAFETY: the result is the function's. A string may be this thread's, so it is copied here.
        let string = unsafe { callee.signature.copy_string_result(&mut result) };
        let result = has_returned.then_some(result);
        Ending { ticket, result, string, errno }
    }
}

/// The ticket of the call that this thread is running for that inbox's host, or 0.
pub(crate) fn running_for(inbox: &Inbox) -> u32 {
    let (owner, ticket) = RUNNING.get();
    if ptr::eq(owner, inbox) { ticket } else { 0 }
}

/// Drops the calls of a host that has ended, unless they have begun.
pub(crate) fn drop_orphans() {
    pool().tasks.retain(|task| task.inbox.is_open());
}

struct Pool {
    tasks: VecDeque<Task>,
    threads: usize,
    idle: usize,
    /// Whether a thread is on its way to the queue. It summons the next if it leaves a task there,
    /// so quick calls need few threads, and none waits behind a slow one.
    is_summoning: bool,
}

impl Pool {
    fn summon(&mut self) {
        if self.is_summoning {
            return;
        }
        if self.idle > 0 {
            HAS_TASKS.notify_one();
            self.is_summoning = true;
        } else if self.threads < MAX_THREADS {
            let builder = thread::Builder::new().name("fermata-dlopen".into());
            // Without it, the tasks wait for the threads that there are.
            self.is_summoning = builder.stack_size(STACK_SIZE).spawn(work).is_ok();
            self.threads += usize::from(self.is_summoning);
        }
    }
}

fn work() {
    let mut guard = pool();
    let mut has_timed_out = false;
    loop {
        guard.is_summoning = false;
        while let Some(task) = guard.tasks.pop_front() {
            if !guard.tasks.is_empty() {
                guard.summon();
            }
            drop(guard);
            task.run();
            (guard, has_timed_out) = (pool(), false);
        }
        if has_timed_out {
            guard.threads -= 1;
            return;
        }
        guard.idle += 1;
        let woken = HAS_TASKS.wait_timeout(guard, IDLE_LIMIT);
        let (woken, wait) = woken.unwrap_or_else(PoisonError::into_inner);
        (guard, has_timed_out) = (woken, wait.timed_out());
        guard.idle -= 1;
    }
}

fn pool() -> MutexGuard<'static, Pool> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}
