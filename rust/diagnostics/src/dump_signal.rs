//! Printing every thread's jobs when the process gets a signal.
//!
//! Each host is asked to print its own jobs, because only TypeScript knows them all. If a thread
//! does not answer, another thread reads its native jobs.

use std::collections::BTreeMap;
use std::panic::catch_unwind;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{io, thread};

use fermata_core::{Snapshot, heartbeat};

use crate::describe::{Kind, call_text, duration_text, kind_of, name_of, thread_text, wait_of};
use crate::settings::print;
use crate::sys::{Memory, Signals, SystemCall};
use crate::threads::{HostThread, Notice, Notices, THREADS, lock};
use crate::trace::{Position, STACK_SIZE, Tracer};

/// How long an event loop has to answer.
const ANSWER_TIME: Duration = Duration::from_secs(1);

static SIGNALS: Mutex<Option<Signals>> = Mutex::new(None);

/// The name of the signal on which jobs are printed.
pub fn dump_signal() -> Option<&'static str> {
    lock(&SIGNALS).as_ref()?.caught()
}

/// Sets the dump signal, and restores the original handler of the previous one.
pub fn set_dump_signal(name: Option<&str>) -> io::Result<()> {
    let mut signals = lock(&SIGNALS);
    if signals.is_none() && name.is_some() {
        let (new, mut next) = Signals::new()?;
        let serve = move || {
            while next() {
                let _ = catch_unwind(dump_all);
            }
        };
        thread::Builder::new().name("fermata-dump".into()).stack_size(STACK_SIZE).spawn(serve)?;
        *signals = Some(new);
    }
    signals.as_mut().map_or(Ok(()), |signals| signals.catch(name))
}

fn dump_all() {
    let threads = lock(&THREADS).clone();
    let hosts: Vec<_> = threads.iter().flat_map(|thread| thread.hosts()).collect();
    hosts.iter().for_each(|host| host.post(Notice::Dump));
    let is_asked = |host: &Notices| lock(&host.waiting).contains(&Notice::Dump);
    let start = Instant::now();
    while hosts.iter().any(|host| is_asked(host)) && start.elapsed() < ANSWER_TIME {
        thread::sleep(Duration::from_millis(10));
    }
    let withdraw = |host: &Notices| {
        lock(&host.waiting).extract_if(.., |notice| *notice == Notice::Dump).count() > 0
    };
    for thread in threads {
        if thread.hosts().iter().filter(|host| withdraw(host)).count() > 0 {
            print(&from_outside(&thread));
        }
    }
}

fn from_outside(thread: &HostThread) -> String {
    let (jobs, now) = (thread.heartbeat.jobs(), heartbeat::now());
    let (mut tracer, mut memory) = (Tracer::new(), Memory::new());
    // Jobs that are alike are printed once, with their count and their longest wait.
    let mut groups: BTreeMap<_, (usize, u64)> = BTreeMap::new();
    for job in &jobs {
        let Position { trace, call } = match job.is_running {
            true => tracer.of_running(job, &thread.os, &job.stack),
            false => tracer.of_waiting(job),
        };
        let wait = wait_text(job, call.as_ref());
        let key = (!job.is_running, name_of(job, &mut memory), wait, trace);
        let (count, longest) = groups.entry(key).or_default();
        (*count, *longest) = (*count + 1, now.saturating_sub(job.since).max(*longest));
    }
    tracer.symbolize(groups.keys().flat_map(|(.., trace)| trace).copied());
    let lines = groups.iter().map(|((is_paused, name, wait, trace), &(count, longest))| {
        let times = if count > 1 { format!("{count} x ") } else { String::new() };
        let state = match is_paused {
            true => format!("paused for {}, waiting for {wait}", duration_text(longest)),
            false => wait.clone(),
        };
        format!("\n  {times}{name}: {state}{}", tracer.lines(trace))
    });
    let cause = match jobs.iter().any(|job| job.is_running) {
        true => "a job",
        false => "JavaScript or an ordinary call",
    };
    format!(
        "the event loop of {} is held by {cause}. Its native jobs: {}{}",
        thread.name,
        jobs.len(),
        lines.collect::<String>()
    )
}

fn wait_text(job: &Snapshot, call: Option<&SystemCall>) -> String {
    if job.is_running {
        return call.map_or("running".into(), |call| format!("blocked in {}", call_text(call)));
    }
    let paused = match kind_of(job) {
        Kind::CallOnThread if call.is_some_and(|it| !it.fds.is_empty()) => {
            return thread_text(call);
        }
        Kind::Job => "wake-up or resume",
        Kind::Call | Kind::CooperativeCall => "handler",
        Kind::CallOnThread => "its thread or a handler",
    };
    wait_of(job).unwrap_or_else(|| paused.into())
}
