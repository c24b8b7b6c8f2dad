//! Backtraces of jobs, as text. Fermata's own frames are left out.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fermata_core::Snapshot;
use fermata_core::call_threads::{self, CallThread};
use rustc_hash::FxHashMap;

use crate::describe::{Kind, kind_of, printable};
use crate::sys::{
    self, Library, Memory, OsThread, Registers, Sample, Symbol, SystemCall, Unwinder,
};

/// Sampling a running thread takes a few milliseconds, so a dump stops sampling after this long.
const SAMPLING_TIME: Duration = Duration::from_secs(3);

/// The stack size of a thread that symbolizes, which recurses deeply.
pub(crate) const STACK_SIZE: usize = 4 * 1024 * 1024;

/// Return addresses, innermost first.
pub(crate) type Trace = Vec<usize>;

/// A job's backtrace, and the system call that its thread is blocked in, if it is.
#[derive(Default)]
pub(crate) struct Position {
    pub(crate) trace: Trace,
    pub(crate) call: Option<SystemCall>,
}

/// One function of a backtrace. An address has several if some were inlined.
pub(crate) struct Frame {
    pub(crate) function: Option<String>,
    pub(crate) library: String,
    pub(crate) text: String,
}

/// Takes the backtraces of one dump or report. It assumes that no library is loaded or unloaded.
pub(crate) struct Tracer {
    unwinder: Unwinder,
    memory: Memory,
    frames: FxHashMap<usize, Vec<Frame>>,
    threads: FxHashMap<usize, Arc<CallThread>>,
    start: Instant,
}

impl Tracer {
    pub(crate) fn new() -> Self {
        Self {
            unwinder: Unwinder::new(),
            memory: Memory::new(),
            frames: FxHashMap::default(),
            threads: call_threads::by_job(),
            start: Instant::now(),
        }
    }

    /// The position of a paused job, or of its thread if the call runs on one.
    pub(crate) fn of_waiting(&mut self, job: &Snapshot) -> Position {
        match kind_of(job) {
            Kind::CallOnThread => self.of_thread(job).unwrap_or_default(),
            _ => Position { trace: self.of_paused(job), call: None },
        }
    }

    /// The position of a job that `thread` is running on `stack`.
    pub(crate) fn of_running(
        &mut self,
        job: &Snapshot,
        thread: &OsThread,
        stack: &Range<usize>,
    ) -> Position {
        let Some(sample) = thread.sample_either(stack) else { return Position::default() };
        Position { trace: self.of_sample(job, &sample), call: sample.call }
    }

    fn of_thread(&mut self, job: &Snapshot) -> Option<Position> {
        let thread = self.threads.get(&job.job).filter(|_| self.start.elapsed() < SAMPLING_TIME)?;
        let (id, stack) = (thread.id?, thread.stack.clone());
        Some(self.of_running(job, &OsThread::by_kernel_id(id)?, &stack))
    }

    fn of_paused(&mut self, job: &Snapshot) -> Trace {
        let (frame, word) = (job.saved_frame, size_of::<usize>());
        let mut read = |address| job.stack.contains(&address).then(|| self.memory.word(address))?;
        let (Some(fp), Some(pc)) = (read(frame), read(frame.wrapping_add(word))) else {
            return Trace::new();
        };
        let registers = Registers { pc, sp: frame + 2 * word, fp: Some(fp), lr: None };
        let mut trace = self.unwinder.walk(registers, true, &mut read);
        trace.retain(|&address| !self.is_own(job, address));
        trace
    }

    /// The backtrace from a sample of a running job, or of the thread that runs its call.
    pub(crate) fn of_sample(&mut self, job: &Snapshot, sample: &Sample) -> Trace {
        let registers = sample.registers;
        let mut trace = self.walk_sample(sample, registers);
        // The system does not report a sleeping thread's frame pointer. If the unwinder needs one,
        // use the lowest stack address from which the frames lead back to Fermata.
        if registers.fp.is_none() && !self.is_whole(job, &trace) {
            let places = (registers.sp..registers.sp + sample.stack.len()).step_by(16);
            let whole = places.map(|it| it.next_multiple_of(16)).find_map(|fp| {
                let trace = self.walk_sample(sample, Registers { fp: Some(fp), ..registers });
                self.is_whole(job, &trace).then_some(trace)
            });
            trace = whole.unwrap_or(trace);
        }
        trace.retain(|&address| !self.is_own(job, address));
        trace
    }

    fn walk_sample(&mut self, sample: &Sample, registers: Registers) -> Trace {
        let mut read = |address: usize| {
            let rest = sample.stack.get(address.checked_sub(registers.sp)?..)?;
            Some(usize::from_ne_bytes(*rest.first_chunk()?))
        };
        self.unwinder.walk(registers, false, &mut read)
    }

    fn is_whole(&self, job: &Snapshot, trace: &Trace) -> bool {
        trace.last().is_some_and(|&address| self.is_own(job, address))
    }

    fn is_own(&self, job: &Snapshot, address: usize) -> bool {
        let library = self.unwinder.library_at(address);
        let holds = |code: usize| library.is_some_and(|it| it.code.contains(&code));
        holds(Self::new as *const () as usize) || holds(job.body) && kind_of(job) != Kind::Job
    }

    /// Looks up all of these addresses. Each library's debug information is read only once.
    pub(crate) fn symbolize(&mut self, addresses: impl IntoIterator<Item = usize>) {
        let mut addresses: Vec<usize> = addresses.into_iter().collect();
        addresses.sort_unstable();
        addresses.dedup();
        let base_of = |address: &usize| self.unwinder.library_at(*address).map(|it| it.base);
        for group in addresses.chunk_by(|a, b| base_of(a) == base_of(b)) {
            let library = self.unwinder.library_at(group[0]);
            let mut found = sys::symbolize(library, group).into_iter();
            for &address in group {
                let symbols = found.next().filter(|it| !it.is_empty());
                let symbols = symbols.unwrap_or_else(|| vec![Symbol::default()]).into_iter();
                self.frames
                    .insert(address, symbols.map(|it| frame(library, address, it)).collect());
            }
        }
    }

    /// The frames of a trace whose addresses have been symbolized.
    pub(crate) fn frames<'a>(&'a self, trace: &'a Trace) -> impl Iterator<Item = &'a Frame> {
        trace.iter().filter_map(|address| self.frames.get(address)).flatten()
    }

    /// The trace's frames as indented lines, each after a line break.
    pub(crate) fn lines(&self, trace: &Trace) -> String {
        self.frames(trace).map(|frame| format!("\n    {}", frame.text)).collect()
    }
}

fn frame(library: Option<&Library>, address: usize, Symbol { function, line }: Symbol) -> Frame {
    let (name, base) = library.map_or(("", 0), |it| (&it.name, it.base));
    let what = function.clone().unwrap_or_else(|| format!("{:#x}", address - base));
    let line = line.map_or(String::new(), |line| format!(" at {line}"));
    let file = if name.is_empty() { String::new() } else { format!(" ({name})") };
    Frame { function, library: name.into(), text: printable(&format!("{what}{line}{file}")) }
}
