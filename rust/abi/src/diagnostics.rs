//! Dumps, notices and the settings of the diagnostics.

use std::io::ErrorKind;

use fermata_diagnostics::{self as diagnostics, Notice};

use crate::buffer::buffer;
use crate::failure::Failure;
use crate::host::host_calls;

host_calls! {
    /// Replies with a line for each job.
    fn diagnostics_dump(host, has_backtraces: u32) {
        host.mailbox.reply(diagnostics::dump(&host.driver, has_backtraces != 0).into_bytes());
        Ok(0)
    }

    /// Replies with a line for each notice: `stall`, milliseconds and a job's name, or `dump` and
    /// the thread's name, with tabs between. Returns 1 while a report has yet to be printed.
    fn diagnostics_notices(host) {
        let line = |notice| match notice {
            Notice::Stall(name, milliseconds) => format!("stall\t{milliseconds}\t{name}\n"),
            Notice::Dump => format!("dump\t{}\n", host.observer.thread_name()),
        };
        let lines: String = host.observer.take_notices().into_iter().map(line).collect();
        host.mailbox.reply(lines.into_bytes());
        Ok(diagnostics::is_report_pending().into())
    }

    fn diagnostics_print(_host, text: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        diagnostics::print(&String::from_utf8_lossy(unsafe { buffer(text, len) }));
        Ok(0)
    }

    /// Sets the limit for a stall, unless it is negative, and returns it.
    fn diagnostics_stall_ms(_host, milliseconds: i32) {
        u32::try_from(milliseconds).into_iter().for_each(diagnostics::set_stall_ms);
        Ok(diagnostics::stall_ms() as i32)
    }

    /// If `sets` is not 0, sets the dump signal; an empty name clears it. Replies with its name.
    fn diagnostics_signal(host, sets: u32, name: *const u8, len: u32) {
        // SAFETY: by the crate's contract the buffer has `len` bytes.
        let name = String::from_utf8_lossy(unsafe { buffer(name, len) });
        if sets != 0 {
            diagnostics::set_dump_signal((len > 0).then_some(&name)).map_err(|error| {
                let is_unsupported = error.kind() == ErrorKind::Unsupported;
                let code = if is_unsupported { "UNSUPPORTED_PLATFORM" } else { "OUT_OF_RESOURCES" };
                Failure::new(code, error)
            })?;
        }
        host.mailbox.reply(diagnostics::dump_signal().unwrap_or_default().into());
        Ok(0)
    }
}
