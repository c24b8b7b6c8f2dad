//! The process's thread pool. Each task has a thread to itself, so it may block for any time
//! without delaying another task.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::c_void;
use std::io;
use std::sync::{Arc, LazyLock, MutexGuard, Once};
use std::thread::{Thread, ThreadId};
use std::time::{Duration, Instant};

use fermata_internal::Task;

use crate::stack::Claim;
use crate::switch::FloatSettings;
use crate::sync::StaticMutex;
use crate::sys::memory;
use crate::{exit, thread_end};

const NAME: &str = "fermata-pool";
/// What C expects of a thread. Only the pages that are touched take memory.
const USUAL_STACK_SIZE: usize = 8 << 20;
/// A thread ends when it has had no work for this long.
const IDLE_LIMIT: Duration = Duration::from_secs(5);

/// By the size of their stacks.
type Groups = BTreeMap<usize, Group>;

static GROUPS: LazyLock<StaticMutex<Groups>> = LazyLock::new(StaticMutex::default);

/// A task with its data.
pub(crate) struct Work(Task, usize);

#[derive(Default)]
struct Group {
    queue: VecDeque<Work>,
    /// The last to become idle is the first to be woken, so that the others can end.
    idle: Vec<Thread>,
    /// What each thread that has just been lent is to run.
    loans: Vec<(ThreadId, fn())>,
    /// Whether a thread has been woken or started for the queue. It wakes the next if work remains,
    /// so quick work needs few threads.
    is_one_coming: bool,
}

impl Work {
    /// # Safety
    /// The task must be sound to call once with `data`, on any thread.
    pub(crate) unsafe fn new(task: Task, data: *mut c_void) -> Self {
        Self(task, data.expose_provenance())
    }

    fn run(self) {
        self.call(0);
    }

    fn refuse(self, error: &io::Error) {
        self.call(error.raw_os_error().unwrap_or(-1));
    }

    fn call(self, error: i32) {
        // SAFETY: see `new`.
        unsafe { self.0(std::ptr::with_exposed_provenance_mut(self.1), error) };
    }
}

/// Runs work on a pooled thread that has a stack of at least this size.
pub(crate) fn run(work: Work, stack_size: usize) {
    let stack_size = stack_size.next_power_of_two().max(USUAL_STACK_SIZE);
    let mut groups = GROUPS.lock();
    groups.entry(stack_size).or_default().queue.push_back(work);
    send_for_thread(groups, stack_size);
}

/// Lends a thread until `borrower` returns. Unlike [`run`], it says at once if there is none.
pub(crate) fn lend(borrower: fn()) -> io::Result<()> {
    let mut groups = GROUPS.lock();
    let group = groups.entry(USUAL_STACK_SIZE).or_default();
    let Some(idle) = group.idle.pop() else {
        drop(groups);
        // The borrower limits how many it has, so they claim no address space.
        return start(NAME, USUAL_STACK_SIZE, move || {
            borrower();
            serve(USUAL_STACK_SIZE, false);
        });
    };
    group.loans.push((idle.id(), borrower));
    drop(groups);
    idle.unpark();
    Ok(())
}

/// Runs work on a new thread, which ends with it.
pub(crate) fn run_apart(work: Work, name: &str, stack_size: usize) {
    let work = Arc::new(StaticMutex::new(Some(work)));
    let shared = work.clone();
    let started = spawn(name, stack_size, move || {
        let work = shared.lock().take();
        work.into_iter().for_each(Work::run);
    });
    if let Err(error) = started {
        let work = work.lock().take();
        work.into_iter().for_each(|work| work.refuse(&error));
    }
}

/// These threads have no limit of their own, so their stacks claim address space as fibers' do.
fn spawn(name: &str, stack_size: usize, run: impl FnOnce() + Send + 'static) -> io::Result<()> {
    // A task receives only an error code.
    let claim = Claim::new(stack_size).map_err(|_| memory::out_of_memory())?;
    start(name, stack_size, move || {
        let _claim = claim;
        run();
    })
}

fn start(name: &str, stack_size: usize, run: impl FnOnce() + Send + 'static) -> io::Result<()> {
    static WATCH_EXIT: Once = Once::new();
    // It fails only without memory, and the main thread is watched in another way.
    WATCH_EXIT.call_once(|| _ = exit::go_first());
    thread_end::spawn(name, stack_size, run)
}

/// Wakes or starts a thread for any queued work. If none can start, the work is refused.
fn send_for_thread(mut groups: MutexGuard<'static, Groups>, stack_size: usize) {
    let group = groups.entry(stack_size).or_default();
    if group.is_one_coming || group.queue.is_empty() {
        return;
    }
    group.is_one_coming = true;
    let idle = group.idle.pop();
    drop(groups);
    if let Some(idle) = idle {
        return idle.unpark();
    }
    if let Err(error) = spawn(NAME, stack_size, move || serve(stack_size, true)) {
        let mut groups = GROUPS.lock();
        let group = groups.entry(stack_size).or_default();
        group.is_one_coming = false;
        let refused = std::mem::take(&mut group.queue);
        drop(groups);
        refused.into_iter().for_each(|work| work.refuse(&error));
    }
}

fn serve(stack_size: usize, mut was_sent_for: bool) {
    let this = std::thread::current();
    loop {
        let mut groups = GROUPS.lock();
        let group = groups.entry(stack_size).or_default();
        group.is_one_coming &= !std::mem::take(&mut was_sent_for);
        if let Some(work) = group.queue.pop_front() {
            send_for_thread(groups, stack_size);
            work.run();
            FloatSettings::reset();
            continue;
        }
        group.idle.push(this.clone());
        drop(groups);
        match wait_for_work(&this, stack_size) {
            Woken::ForQueue => was_sent_for = true,
            Woken::Lent(borrower) => borrower(),
            Woken::ByLimit => return,
        }
    }
}

enum Woken {
    ForQueue,
    Lent(fn()),
    ByLimit,
}

/// Afterwards the thread is no longer listed as idle.
fn wait_for_work(this: &Thread, stack_size: usize) -> Woken {
    let end = Instant::now() + IDLE_LIMIT;
    loop {
        std::thread::park_timeout(end.saturating_duration_since(Instant::now()));
        let mut groups = GROUPS.lock();
        let Group { idle, loans, .. } = groups.entry(stack_size).or_default();
        // Threads end oldest first, so one that is still listed is near the front.
        let Some(index) = idle.iter().position(|it| it.id() == this.id()) else {
            let loan = loans.extract_if(.., |loan| loan.0 == this.id()).next();
            return loan.map_or(Woken::ForQueue, |(_, borrower)| Woken::Lent(borrower));
        };
        if Instant::now() >= end {
            idle.remove(index);
            return Woken::ByLimit;
        }
    }
}
