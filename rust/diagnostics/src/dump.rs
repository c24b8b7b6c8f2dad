//! A host's jobs, for `dumpJobs`.

use std::fmt::Write;

use fermata_core::driver::Listed;
use fermata_core::{Driver, Snapshot, heartbeat};
use rustc_hash::FxHashMap;

use crate::describe::{Kind, fd_text, kind_of, name_of, thread_text, wait_of};
use crate::sys::{Memory, SystemCall};
use crate::trace::{Position, Trace, Tracer};

/// A line for each job, whose fields `src/jobs/diagnostics/dump.ts` describes.
pub fn dump(driver: &Driver, has_backtraces: bool) -> String {
    let (jobs, now, mut memory) = (driver.list(), heartbeat::now(), Memory::new());
    let natives = jobs.iter().filter_map(|it| Some((it.native.as_ref()?.job, it)));
    let by_address: FxHashMap<usize, &Listed> = natives.collect();
    let mut tracer = has_backtraces.then(Tracer::new);
    let mut numbers: FxHashMap<Trace, usize> = FxHashMap::default();
    let mut text = String::new();
    for job in &jobs {
        let native = job.native.as_ref();
        let name = native.map_or(String::new(), |it| name_of(it, &mut memory));
        let waited = now.saturating_sub(native.map_or(job.resumed_at, |it| it.since));
        let holder = native.and_then(holder_of).and_then(|it| by_address.get(&it));
        let position = native.zip(tracer.as_mut()).map(|(job, tracer)| tracer.of_waiting(job));
        let Position { trace, call } = position.unwrap_or_default();
        let next = numbers.len();
        let number = *numbers.entry(trace).or_insert(next);
        let wait = wait_text(job, call.as_ref());
        let (slot, holder) = (job.slot, holder.map_or(0, |it| it.slot));
        let _ = writeln!(text, "{slot}\t{name}\t{wait}\t{waited}\t{holder}\t{number}");
    }
    if let Some(mut tracer) = tracer {
        tracer.symbolize(numbers.keys().flatten().copied());
        for (trace, number) in &numbers {
            let frames: String = tracer.frames(trace).map(|it| format!("\t{}", it.text)).collect();
            let _ = writeln!(text, "#{number}{frames}");
        }
    }
    text
}

/// The address of the job that holds the lock that `job` waits for. `job` must be on this thread.
fn holder_of(job: &Snapshot) -> Option<usize> {
    Some((job.named?.holder)(job.job))
}

fn wait_text(job: &Listed, call: Option<&SystemCall>) -> String {
    if job.native.as_ref().is_some_and(|it| kind_of(it) == Kind::CallOnThread) {
        return thread_text(call);
    }
    match job.native.as_ref().and_then(wait_of) {
        Some(wait) => wait,
        None if job.is_awaiting => "promise".into(),
        None if !job.fds.is_empty() => {
            format!("wait {}", Vec::from_iter(job.fds.iter().map(|&fd| fd_text(fd))).join(", "))
        }
        None if job.is_waited_for && !job.is_due => "wake-up".into(),
        None => "resume".into(),
    }
}
