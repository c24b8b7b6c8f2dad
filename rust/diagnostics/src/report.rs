//! The report of a job that blocks its event loop: what it is doing, where, and how to fix that.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use fermata_core::Snapshot;

use crate::describe::{Kind, call_text, duration_text, kind_of, name_of};
use crate::settings::print;
use crate::stall::Stall;
use crate::sys::{Memory, SystemCall};
use crate::threads::HostThread;
use crate::trace::{STACK_SIZE, Trace, Tracer};

const THREAD: &str = "declare it with `thread: true`";

/// Name prefixes of the C library functions in which a cooperative call pauses.
const PAUSING: &str = "accept clock_nanosleep connect epoll_ eventfd_ fcntl fdatasync flock fsync \
    getaddrinfo gethostby getnameinfo lockf nanosleep poll ppoll pread pselect pthread_ read recv \
    select sem_ send sleep thrd_ usleep wait write";
/// Name prefixes of the C library's files.
const C_LIBRARY: [&str; 5] = ["libc.so", "libc-2", "libc.musl", "ld-musl", "libpthread"];

/// What the job has been found doing.
enum Finding<'a> {
    Computing,
    /// It sleeps, and the system does not say in what.
    Blocked,
    /// The system call, and the C library function that made it, if any.
    BlockedIn(&'a SystemCall, Option<&'a str>),
}

static PENDING: AtomicUsize = AtomicUsize::new(0);

/// Whether a report has yet to be printed. An event loop should stay alive until then.
pub fn is_report_pending() -> bool {
    PENDING.load(SeqCst) > 0
}

/// A stall report, which counts as pending until it is dropped.
pub(crate) struct Report {
    thread: Arc<HostThread>,
    job: Snapshot,
    name: String,
    stall: Stall,
    /// Set once the job has paused or returned.
    pub(crate) is_over: Arc<AtomicBool>,
}

impl Report {
    pub(crate) fn new(thread: Arc<HostThread>, job: Snapshot, name: String, stall: Stall) -> Self {
        PENDING.fetch_add(1, SeqCst);
        Self { thread, job, name, stall, is_over: Arc::default() }
    }

    /// Prints the report from a new thread, because debug information can take seconds to read.
    pub(crate) fn print_soon(self) {
        let brief = format!("{} has held the event loop of {}", self.name, self.thread.name);
        let builder = std::thread::Builder::new().name("fermata-report".into());
        if let Err(error) = builder.stack_size(STACK_SIZE).spawn(move || print(&text_of(&self))) {
            print(&format!("{brief}; cannot start a thread for the full report: {error}"));
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        PENDING.fetch_sub(1, SeqCst);
    }
}

fn text_of(Report { thread, job, name, stall, is_over }: &Report) -> String {
    let sample = thread.os.sample(&job.stack, stall.is_computing());
    let sample = sample.filter(|_| !is_over.load(SeqCst));
    let mut tracer = Tracer::new();
    let trace = sample.as_ref().map_or_else(Trace::new, |it| tracer.of_sample(job, it));
    tracer.symbolize(trace.iter().copied());
    let finding = match sample.as_ref().and_then(|sample| sample.call.as_ref()) {
        _ if stall.is_computing() => Finding::Computing,
        Some(call) => Finding::BlockedIn(call, called_function(&tracer, &trace)),
        None => Finding::Blocked,
    };
    format!(
        "{name} has held the event loop of {} for {}: it {}.{}\n  To cure it, {}.",
        thread.name,
        duration_text(stall.total().as_millis() as u64),
        finding.text(),
        tracer.lines(&trace),
        cure(thread, job, &finding),
    )
}

/// The outermost of the C library's frames that a trace starts with, by its public name.
fn called_function<'a>(tracer: &'a Tracer, trace: &'a Trace) -> Option<&'a str> {
    let frames = tracer.frames(trace);
    let inside = frames.take_while(|it| C_LIBRARY.iter().any(|name| it.library.starts_with(name)));
    let mut name = inside.last()?.function.as_deref()?;
    for prefix in ["GI_", "libc_", "IO_", "new_", ""] {
        name = name.trim_start_matches('_');
        name = name.strip_prefix(prefix).unwrap_or(name);
    }
    name.split('@').next()
}

impl Finding<'_> {
    fn text(&self) -> String {
        let Self::BlockedIn(call, function) = *self else {
            return if matches!(self, Self::Computing) { "computes" } else { "blocks" }.into();
        };
        match function.filter(|it| it.trim_end_matches("64") != call.name) {
            Some(function) => format!("blocks in {function}, in {}", call_text(call)),
            None => format!("blocks in {}", call_text(call)),
        }
    }
}

fn cure(thread: &HostThread, job: &Snapshot, finding: &Finding<'_>) -> String {
    const COOPERATIVE: &str = "open its library with `cooperative: true`";
    let would_pause = |name: &str| PAUSING.split(' ').any(|start| name.starts_with(start));
    let is_lock = |name: &str| name.starts_with("pthread_") && name.ends_with("lock");
    match (kind_of(job), finding) {
        (Kind::Job, Finding::Computing) => "do that work in `fermata_offload`".into(),
        (Kind::Job, _) => "wait in `fermata_poll`, or make that call in `fermata_offload`".into(),
        (Kind::Call, Finding::Blocked) => format!("{COOPERATIVE}, or {THREAD}"),
        (Kind::Call, Finding::BlockedIn(_, Some(function))) if would_pause(function) => {
            match paused_calls(thread).filter(|_| is_lock(function)) {
                Some(names) => format!(
                    "give it one `CallLock` with the paused call that may hold the lock \
                     ({names}), or {COOPERATIVE}"
                ),
                None => COOPERATIVE.into(),
            }
        }
        _ => THREAD.into(),
    }
}

/// The names of a few of the thread's paused calls, if it has any.
fn paused_calls(thread: &HostThread) -> Option<String> {
    let (jobs, mut memory) = (thread.heartbeat.jobs(), Memory::new());
    let is_call = |job: &Snapshot| matches!(kind_of(job), Kind::Call | Kind::CooperativeCall);
    let paused = jobs.iter().filter(|job| !job.is_running && is_call(job));
    let names: BTreeSet<_> = paused.map(|job| name_of(job, &mut memory)).collect();
    (!names.is_empty()).then(|| Vec::from_iter(names.into_iter().take(8)).join(", "))
}
