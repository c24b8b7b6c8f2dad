//! Registers a host with the monitor.

use std::sync::{Arc, Mutex, Once};
use std::{env, io, mem};

use fermata_core::heartbeat::Heartbeat;
use fermata_core::{Driver, thread};

use crate::dump_signal::set_dump_signal;
use crate::monitor;
use crate::settings::{print, set_stall_ms};
use crate::sys::OsThread;
use crate::threads::{HostThread, Notice, Notices, THREADS, lock};

/// Keeps a host's thread monitored, and holds the host's notices.
pub struct Observer {
    thread: Arc<HostThread>,
    notices: Arc<Notices>,
}

impl Observer {
    /// For a new driver of the calling thread. It fails if the monitor cannot be started.
    pub fn new(driver: &Driver) -> io::Result<Self> {
        static SETTINGS: Once = Once::new();
        SETTINGS.call_once(read_environment);
        let thread = this_thread()?;
        let notify = Box::new(driver.notifier());
        let notices = Arc::new(Notices { waiting: Mutex::default(), notify });
        lock(&thread.hosts).retain(|host| host.strong_count() > 0);
        lock(&thread.hosts).push(Arc::downgrade(&notices));
        Ok(Self { thread, notices })
    }

    /// What reports call the thread.
    pub fn thread_name(&self) -> &str {
        &self.thread.name
    }

    /// The notices that have come since the last call.
    pub fn take_notices(&self) -> Vec<Notice> {
        mem::take(&mut lock(&self.notices.waiting))
    }
}

fn this_thread() -> io::Result<Arc<HostThread>> {
    let heartbeat = Heartbeat::of_this_thread(&monitor::start()?);
    let mut threads = lock(&THREADS);
    if let Some(known) = threads.iter().find(|it| Arc::ptr_eq(&it.heartbeat, &heartbeat)) {
        return Ok(known.clone());
    }
    let os = OsThread::current();
    let name = match thread::is_main() {
        true => "the main thread".into(),
        false => format!("a Worker (thread {})", os.id()),
    };
    let new = Arc::new(HostThread { heartbeat, os, name, hosts: Mutex::default() });
    threads.push(new.clone());
    let ending = new.clone();
    thread::at_exit(move || lock(&THREADS).retain(|it| !Arc::ptr_eq(it, &ending)));
    Ok(new)
}

fn read_environment() {
    let setting = |name| Some(env::var_os(name)?.to_string_lossy().into_owned());
    if let Some(text) = setting("FERMATA_STALL_MS").filter(|it| !it.is_empty()) {
        match text.parse::<i32>().ok().and_then(|it| it.try_into().ok()) {
            Some(milliseconds) => set_stall_ms(milliseconds),
            None => print(&format!(
                "FERMATA_STALL_MS is ignored: it must be a number of milliseconds, not {text:?}"
            )),
        }
    }
    if let Some(name) = setting("FERMATA_DUMP_SIGNAL").filter(|it| !it.is_empty())
        && let Err(error) = set_dump_signal(Some(&name))
    {
        print(&format!("FERMATA_DUMP_SIGNAL is ignored: {error}"));
    }
}
