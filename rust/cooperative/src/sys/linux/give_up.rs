//! What is left to do when a call cannot go on.

use std::io;

/// A cancelled job that asks to pause again and again is abandoned.
pub(super) fn abandon() -> ! {
    loop {
        let _ = fermata_extension::pause();
    }
}

/// Prints a line. There is nobody to tell if that fails.
pub(super) fn warn(message: std::fmt::Arguments<'_>) {
    let _ = io::Write::write_all(&mut io::stderr(), format!("fermata: {message}\n").as_bytes());
}
