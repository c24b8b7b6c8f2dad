//! The thread that checks each host's thread while it runs jobs.
//!
//! It checks every 50 ms, or eight times in a shorter `stallMs`. A stall that passes the limit by
//! less than two checks may go unreported.

use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};
use std::time::Duration;

use fermata_core::heartbeat::{self, Beat};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::describe::name_of;
use crate::report::Report;
use crate::settings::stall_ms;
use crate::stall::Stall;
use crate::sys::Memory;
use crate::threads::{HostThread, Notice, THREADS, lock};

/// The longest time between two checks, and so the largest error in a job's timestamps.
const LONGEST_PERIOD_MS: u32 = 50;
const STACK_SIZE: usize = 256 * 1024;

/// Starts the thread, unless it is running. It never ends.
pub(crate) fn start() -> io::Result<Thread> {
    static RUNNING: Mutex<Option<Thread>> = Mutex::new(None);
    let mut running = lock(&RUNNING);
    if let Some(thread) = &*running {
        return Ok(thread.clone());
    }
    let builder = thread::Builder::new().name("fermata-monitor".into()).stack_size(STACK_SIZE);
    Ok(running.insert(builder.spawn(|| Monitor::default().run())?.thread().clone()).clone())
}

#[derive(Default)]
struct Monitor {
    /// The threads that are not idle, by address.
    busy: FxHashMap<usize, Busy>,
    /// The names of the jobs that have been reported.
    reported: FxHashSet<String>,
}

struct Busy {
    /// The approximate time of the thread's last stack switch.
    switched_at: u64,
    stall: Option<Stall>,
    is_noted: bool,
}

impl Monitor {
    fn run(&mut self) -> ! {
        loop {
            if self.busy.is_empty() {
                thread::park();
            }
            let period = Duration::from_millis(match stall_ms() {
                0 => LONGEST_PERIOD_MS.into(),
                limit => (limit / 8).clamp(1, LONGEST_PERIOD_MS).into(),
            });
            // Not a park, so that a thread that unparks this one meanwhile makes no system call.
            thread::sleep(period);
            let (threads, mut before) = (lock(&THREADS).clone(), std::mem::take(&mut self.busy));
            for thread in threads {
                let key = Arc::as_ptr(&thread).addr();
                let busy = self.check(&thread, before.remove(&key), period);
                self.busy.extend(busy.map(|busy| (key, busy)));
            }
        }
    }

    /// `None` if the thread needs no more checks until it unparks the monitor.
    fn check(
        &mut self,
        thread: &Arc<HostThread>,
        last: Option<Busy>,
        period: Duration,
    ) -> Option<Busy> {
        let begin = |switched_at| Busy { switched_at, stall: None, is_noted: false };
        let limit = Duration::from_millis(stall_ms().into());
        let mut busy = match thread.heartbeat.check() {
            Beat::Switched(time) => return Some(begin(time)),
            Beat::Held => last.unwrap_or_else(|| begin(heartbeat::now())),
            Beat::Idle | Beat::Ended => return None,
        };
        if !busy.is_noted && !limit.is_zero() {
            let stall = busy.stall.get_or_insert_with(|| Stall::begin(&thread.os));
            busy.is_noted = stall.update(&thread.os, period) >= limit;
            if busy.is_noted {
                self.note(thread, stall, busy.switched_at);
            }
        }
        Some(busy)
    }

    /// Arranges to publish the stall when it ends, and reports it if it is the function's first.
    fn note(&mut self, thread: &Arc<HostThread>, stall: &Stall, began_at: u64) -> Option<()> {
        let job = thread.heartbeat.running_job()?;
        let name = name_of(&job, &mut Memory::new());
        let (host, published) = (thread.hosts().pop()?, name.clone());
        // Created first, so that the host cannot be told of the stall while no report is pending.
        let report = Report::new(thread.clone(), job, name.clone(), stall.clone());
        let is_over = report.is_over.clone();
        let publish = move || {
            is_over.store(true, SeqCst);
            host.post(Notice::Stall(published, heartbeat::now() - began_at));
        };
        if thread.heartbeat.at_switch(publish) && self.reported.insert(name) {
            report.print_soon();
        }
        Some(())
    }
}
