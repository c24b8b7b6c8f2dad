//! The line that is printed when a job, or work that it offloaded, ends the process.
//!
//! It is written in a signal handler, so nothing here allocates or takes a lock once it is needed.

use std::ffi::{CStr, c_char};
use std::fmt;
use std::io::{Cursor, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::header::Header;
use crate::job_name::{JobName, symbol_at};
use crate::sys::{Local, write_error};

const LONGEST_NAME: usize = 200;

/// How the process is ending. A string is the system's name for it.
#[derive(Clone, Copy)]
pub(crate) enum Cause {
    Overflow,
    BadAccess(&'static str),
    Abort(&'static str),
    Arithmetic(&'static str),
    Exit,
}

/// What the calling thread is running for a job.
pub(crate) enum Suspect {
    Job(&'static Header),
    Work(&'static Local),
}

impl Suspect {
    pub(crate) fn find() -> Option<Self> {
        let thread = Local::if_registered()?;
        // SAFETY: a running fiber is alive, and cannot end while its thread is in here.
        match unsafe { thread.running.get().as_ref() } {
            Some(fiber) => Some(Self::Job(fiber)),
            None => (thread.working_for.get() != JobName::default()).then_some(Self::Work(thread)),
        }
    }

    /// Whether the program is a JavaScript runtime, rather than C that drives its own jobs.
    pub(crate) fn is_under_runtime(&self) -> bool {
        match self {
            Self::Job(fiber) => fiber.driver.get().is_some(),
            Self::Work(_) => true,
        }
    }

    /// Whether a fault at this address means that the stack has overflowed.
    #[cfg(unix)]
    pub(crate) fn overflowed_at(&self, address: usize) -> bool {
        let (above, reach) = match self {
            Self::Job(fiber) => (fiber.stack.start, 0),
            // The system keeps an unknown part of the stack for itself, so this may reach too far.
            Self::Work(thread) => (thread.stack_base.get(), thread.stack_size.get()),
        };
        (above.saturating_sub(reach + crate::stack::GUARD_SIZE)..above).contains(&address)
    }

    fn stack_size(&self) -> usize {
        match self {
            Self::Job(fiber) => fiber.stack.len(),
            Self::Work(thread) => thread.stack_size.get(),
        }
    }

    /// Prints the line, unless one has been printed: a crash often raises several signals.
    pub(crate) fn report(&self, cause: Cause) {
        static HAS_REPORTED: AtomicBool = AtomicBool::new(false);
        if !HAS_REPORTED.swap(true, Relaxed) {
            let mut line = Cursor::new([0; 512]);
            // The longest line fits.
            let _ = writeln!(line, "fermata: {self} {}", Explanation(self, cause));
            write_error(&line.get_ref()[..line.position() as usize]);
        }
    }
}

impl fmt::Display for Suspect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, JobName { body, given }) = match self {
            Self::Job(fiber) => ("the job", fiber.name.get()),
            Self::Work(thread) if thread.working_for.get().body == 0 => {
                ("the thread of the call", thread.working_for.get())
            }
            Self::Work(thread) => ("work offloaded by the job", thread.working_for.get()),
        };
        // SAFETY: whoever names a job keeps the string until the job ends.
        let given = (given != 0).then(|| unsafe { CStr::from_ptr(given as *const c_char) });
        let Some(name) = given.or_else(|| symbol_at(body)).map(CStr::to_bytes) else {
            return write!(f, "{what} whose body is at {body:#x}");
        };
        let text = name[..name.len().min(LONGEST_NAME)].utf8_chunks().next();
        write!(f, "{what} {}", text.and_then(|it| it.valid().lines().next()).unwrap_or_default())
    }
}

struct Explanation<'a>(&'a Suspect, Cause);

impl fmt::Display for Explanation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const INTO_JAVASCRIPT: &str =
            "a call into JavaScript, such as a Deno.UnsafeCallback (use an AsyncCallback)";
        let is_job = matches!(self.0, Suspect::Job(_));
        let (how, likely) = match self.1 {
            Cause::Overflow => {
                let size = self.0.stack_size();
                let advice =
                    if is_job { "; give the job or its pool a larger stackSize" } else { "" };
                return write!(f, "overflowed its stack of {size} bytes{advice}");
            }
            Cause::BadAccess(how) if is_job => (
                how,
                "a bad pointer or signature, or a library that cannot have two calls in progress \
                 on one thread (give them one CallLock)",
            ),
            Cause::BadAccess(how) => {
                (how, "a bad pointer, or code that is not safe across threads")
            }
            Cause::Abort(how) => (how, "a failed assertion, or an exception that nothing caught"),
            Cause::Arithmetic(how) => {
                (how, "an integer division by zero, or a floating-point trap that it enabled")
            }
            Cause::Exit => ("exit()", "an error that a library treats as fatal"),
        };
        write!(f, "ended the process with {how}; the likely cause is {likely}")?;
        let may_be_runtime = matches!(self.1, Cause::Abort(_) | Cause::Exit);
        if may_be_runtime && is_job && self.0.is_under_runtime() {
            write!(f, ", or {INTO_JAVASCRIPT}")?;
        }
        Ok(())
    }
}
