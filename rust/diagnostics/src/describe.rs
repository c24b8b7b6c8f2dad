//! Describes a native job as text.

use fermata_core::{Awaited, Snapshot};

use crate::sys::{self, Memory, SystemCall};

const LONGEST_NAME: usize = 200;
/// How many of a system call's fds are described.
const SHOWN_FDS: usize = 4;

/// The kind of job, which decides the advice in a report.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// A body that is written for Fermata.
    Job,
    Call,
    CooperativeCall,
    /// A job that waits for the thread that makes the call.
    CallOnThread,
}

/// Recognises the job bodies of `rust/dlopen` by name.
pub(crate) fn kind_of(job: &Snapshot) -> Kind {
    match job.symbol().map(|symbol| symbol.to_bytes()) {
        Some(b"foreign_call") => Kind::Call,
        Some(b"cooperative_call") => Kind::CooperativeCall,
        Some(b"thread_call") => Kind::CallOnThread,
        _ => Kind::Job,
    }
}

pub(crate) fn name_of(job: &Snapshot, memory: &mut Memory) -> String {
    let byte = |offset| memory.byte(job.given_name.checked_add(offset)?).filter(|&it| it != 0);
    let given: Vec<u8> = match job.given_name {
        0 => Vec::new(),
        _ => (0..LONGEST_NAME).map_while(byte).collect(),
    };
    match job.symbol() {
        _ if !given.is_empty() => printable(&String::from_utf8_lossy(&given)),
        Some(symbol) => printable(&symbol.to_string_lossy()),
        None => format!("{:#x}", job.body),
    }
}

/// Text from a library or the system must not break a line, or a record of a dump.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// What the job waits for, or `None` if it paused without naming a wait.
pub(crate) fn wait_of(job: &Snapshot) -> Option<String> {
    let on_fd = |verb| Some(format!("{verb} on {}", fd_text(job.fd)));
    match job.awaited {
        _ if job.named.is_some() => job.named.map(|wait| wait.name.into()),
        Awaited::None => None,
        Awaited::Offload => Some("offloaded work".into()),
        Awaited::Sleep => Some("sleep".into()),
        Awaited::Read => on_fd("read"),
        Awaited::Write => on_fd("write"),
        Awaited::Poll => on_fd("poll"),
        Awaited::PollMany => on_fd("poll").map(|first| first + " and other fds"),
    }
}

pub(crate) fn call_text(SystemCall { name, fds }: &SystemCall) -> String {
    let shown = Vec::from_iter(fds.iter().take(SHOWN_FDS).map(|&fd| fd_text(fd))).join(", ");
    match fds.len() {
        0 => name.clone(),
        1..=SHOWN_FDS => format!("{name} on {shown}"),
        count => format!("{name} on {shown} and {} more", count - SHOWN_FDS),
    }
}

/// What a call on a thread waits for, with the system call that the thread is blocked in, if known.
pub(crate) fn thread_text(call: Option<&SystemCall>) -> String {
    call.map_or("its thread".into(), |call| format!("its thread, in {}", call_text(call)))
}

pub(crate) fn fd_text(fd: i32) -> String {
    match sys::describe_fd(fd) {
        Some(what) => format!("fd {fd} ({})", printable(&what)),
        None => format!("fd {fd}"),
    }
}

pub(crate) fn duration_text(milliseconds: u64) -> String {
    match milliseconds {
        ..1000 => format!("{milliseconds} ms"),
        _ => format!("{:.1} s", milliseconds as f64 / 1000.0),
    }
}
