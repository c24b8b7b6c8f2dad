//! A connection's secrets as lines of NSS's key log, kept only once they are asked for.

use std::fmt::{self, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// `None` until [`KeyLog::enable`].
#[derive(Default)]
pub(crate) struct KeyLog(Mutex<Option<String>>);

impl KeyLog {
    pub(crate) fn enable(&self) {
        self.lines().get_or_insert_default();
    }

    /// The lines since the last call.
    pub(crate) fn take(&self) -> String {
        self.lines().as_mut().map(std::mem::take).unwrap_or_default()
    }

    fn lines(&self) -> MutexGuard<'_, Option<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl rustls::KeyLog for KeyLog {
    fn log(&self, label: &str, client_random: &[u8], secret: &[u8]) {
        if let Some(lines) = &mut *self.lines() {
            // Writing to a string cannot fail.
            let _ = writeln!(lines, "{label} {} {}", Hex(client_random), Hex(secret));
        }
    }
}

impl fmt::Debug for KeyLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyLog")
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
