//! The process's limit for a stall, and where reports go.

use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

static STALL_MS: AtomicU32 = AtomicU32::new(1000);

/// How long a job may hold its event loop before it is reported. 0 is without limit.
pub fn stall_ms() -> u32 {
    STALL_MS.load(Relaxed)
}

/// Sets that.
pub fn set_stall_ms(milliseconds: u32) {
    STALL_MS.store(milliseconds, Relaxed);
}

/// Prints a message, with no help from any event loop. There is nobody to tell if that fails.
pub fn print(message: &str) {
    let text = format!("fermata: {message}\n");
    let (mut rest, mut stderr) = (text.as_bytes(), io::stderr().lock());
    while !rest.is_empty() {
        match stderr.write(rest).map_err(|error| error.kind()) {
            Ok(count @ 1..) => rest = &rest[count..],
            // A runtime may have made the pipe non-blocking.
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                std::thread::sleep(Duration::from_millis(1));
            }
            _ => return,
        }
    }
}
