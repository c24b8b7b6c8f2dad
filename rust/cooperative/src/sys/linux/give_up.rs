//! Last resorts for a call that cannot continue.

use std::io;

/// Never returns: the core abandons a cancelled job that keeps asking to pause.
pub(super) fn abandon() -> ! {
    loop {
        let _ = fermata_extension::pause();
    }
}

/// Prints a line on standard error, and ignores failure.
pub(super) fn warn(message: std::fmt::Arguments<'_>) {
    let _ = io::Write::write_all(&mut io::stderr(), format!("fermata: {message}\n").as_bytes());
}
