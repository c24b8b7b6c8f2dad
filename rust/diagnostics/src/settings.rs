//! The process's limit for a stall, and where reports go.

use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

static STALL_MS: AtomicU32 = AtomicU32::new(1000);
/// How many 1 ms waits a write may make. An event loop must not hang on a log that nobody reads.
const MOST_WAITS: u32 = 200;

/// How long a job may block its event loop before it is reported. 0 turns reports off.
pub fn stall_ms() -> u32 {
    STALL_MS.load(Relaxed)
}

/// Sets the value of [`stall_ms`].
pub fn set_stall_ms(milliseconds: u32) {
    STALL_MS.store(milliseconds, Relaxed);
}

/// Prints a message on standard error without using an event loop, and ignores failure.
pub fn print(message: &str) {
    let text = format!("fermata: {message}\n");
    let (mut rest, mut stderr) = (text.as_bytes(), io::stderr().lock());
    let mut waits = 0;
    while !rest.is_empty() {
        match stderr.write(rest).map_err(|error| error.kind()) {
            Ok(count @ 1..) => (rest, waits) = (&rest[count..], 0),
            // A runtime may have made the pipe non-blocking.
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) if waits < MOST_WAITS => {
                waits += 1;
                std::thread::sleep(Duration::from_millis(1));
            }
            _ => return,
        }
    }
}
