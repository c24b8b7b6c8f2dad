//! Notices that the process is about to end, and has [`crash`](crate::crash) report it if a job is
//! the cause.
//!
//! Every signal goes on to the handler that was there before, which is how V8 keeps its
//! WebAssembly traps. A signal that this handler recovers from is not reported.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Once, OnceLock};
use std::{mem, ptr};

use libc::{SIG_DFL, SIG_IGN, SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};

use crate::crash::{Cause, Suspect};

const SIGNALS: [(c_int, Cause); 6] = [
    (SIGSEGV, Cause::BadAccess("SIGSEGV")),
    (SIGBUS, Cause::BadAccess("SIGBUS")),
    (SIGABRT, Cause::Abort("SIGABRT")),
    (SIGILL, Cause::Abort("SIGILL")),
    (SIGTRAP, Cause::Abort("SIGTRAP")),
    (SIGFPE, Cause::Arithmetic("SIGFPE")),
];

struct Earlier {
    signal: c_int,
    cause: Cause,
    action: libc::sigaction,
    /// Whether the handler is the program's own rather than a library's.
    is_programs: bool,
    /// Whether it asked to be called only once, and has been.
    is_spent: AtomicBool,
}

static EARLIER: OnceLock<[Earlier; SIGNALS.len()]> = OnceLock::new();

/// Installs the process's handlers, the first time that it is called.
pub(crate) fn install() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let all = EARLIER.get_or_init(|| {
            SIGNALS.map(|(signal, cause)| {
                let action = action_of(signal);
                let is_programs = super::library::is_in_program(action.sa_sigaction);
                Earlier { signal, cause, action, is_programs, is_spent: AtomicBool::new(false) }
            })
        });
        for earlier in all {
            // SAFETY: all zeros is a valid `sigaction`. The handler is in a library that is never
            // unloaded, and its state is set. The call fails only for a signal that does not exist.
            unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                action.sa_sigaction = handler_entry as *const () as usize;
                action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
                action.sa_flags |= earlier.action.sa_flags & libc::SA_RESTART;
                libc::sigaction(earlier.signal, &action, ptr::null_mut());
            }
        }
        watch_exit();
    });
}

/// Calls `function(data)`. Signals need no frame of their own to be noticed.
#[inline(always)]
pub(crate) unsafe fn call_watched<R>(
    function: unsafe extern "C" fn(*mut c_void) -> R,
    data: *mut c_void,
) -> R {
    // SAFETY: the caller vouches for the call.
    unsafe { function(data) }
}

/// Deno calls `exit(1)` when a V8 check fails, and some libraries call it on an error.
fn watch_exit() {
    extern "C" fn exiting() {
        Suspect::find().filter(Suspect::is_under_runtime).inspect(|it| it.report(Cause::Exit));
    }
    // SAFETY: the hook is in a library that is never unloaded. If there is no memory for it, the
    // only loss is the report.
    unsafe {
        #[cfg(target_env = "gnu")]
        {
            unsafe extern "C" {
                fn on_exit(hook: extern "C" fn(c_int, *mut c_void), data: *mut c_void) -> c_int;
            }
            extern "C" fn exiting_with(status: c_int, _: *mut c_void) {
                if status != 0 {
                    exiting();
                }
            }
            on_exit(exiting_with, ptr::null_mut());
        }
        #[cfg(not(target_env = "gnu"))]
        libc::atexit(exiting);
    }
}

/// QEMU 7 calls a handler with a misaligned stack, where it would fault again without end.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[unsafe(naked)]
unsafe extern "C" fn handler_entry() {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "and rsp, -16",
        "call {on_signal}",
        "leave",
        ".cfi_def_cfa rsp, 8",
        ".cfi_restore rbp",
        "ret",
        ".cfi_endproc",
        on_signal = sym on_signal,
    )
}
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
use on_signal as handler_entry;

unsafe extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(earlier) = EARLIER.get().and_then(|all| all.iter().find(|it| it.signal == signal))
    else {
        return;
    };
    // SAFETY: the kernel passes a valid `siginfo_t`, and a handler that chains passes that or null.
    let origin = unsafe { info.as_ref() }.map_or(Origin::Unknown, Origin::of);
    let suspect = Suspect::find().filter(|_| origin != Origin::OtherProcess);
    let is_overflow = matches!(
        (origin, signal, &suspect),
        (Origin::Fault(address), SIGSEGV | SIGBUS, Some(it)) if it.overflowed_at(address)
    );
    let cause = if is_overflow { Cause::Overflow } else { earlier.cause };
    let report = || _ = suspect.as_ref().inspect(|it| it.report(cause));
    // Below a thread's stack may lie a page whose owner recovers from faults. A job's has its
    // guard.
    if is_overflow && matches!(suspect, Some(Suspect::Job(_))) {
        report();
        std::process::abort();
    }

    let is_fault = matches!(origin, Origin::Fault(_));
    // `abort()` goes on to end the process whatever a handler does, short of jumping out.
    let is_abort = signal == SIGABRT && origin == Origin::ThisProcess;
    let handler = earlier.take_handler();
    if handler == SIG_DFL || handler == SIG_IGN {
        // A later handler that merely passed on a signal which was sent has dealt with it.
        let is_fatal = is_fault || handler == SIG_DFL && is_installed(signal);
        if is_fatal || is_abort {
            report();
        }
        if is_fatal {
            // SAFETY: both are safe in a handler. Blocked, the signal arrives when this returns, so
            // that a core dump shows where it happened.
            unsafe {
                block(signal);
                libc::signal(signal, SIG_DFL);
                libc::raise(signal);
            }
        }
        return;
    }

    // A runtime recovers only from faults in JavaScript, which never runs where a job does. It may
    // end the process without coming back.
    if earlier.is_programs && suspect.as_ref().is_some_and(Suspect::is_under_runtime) {
        report();
    }
    let before = action_of(signal).sa_sigaction;
    // SAFETY: these are the arguments that this handler was given.
    unsafe { earlier.call(handler, info, context) };
    // A handler gives up by putting back an older one, under which the fault happens again.
    if is_abort || suspect.is_some() && action_of(signal).sa_sigaction != before {
        report();
    }
}

impl Earlier {
    fn take_handler(&self) -> usize {
        let is_one_shot = self.action.sa_flags & libc::SA_RESETHAND != 0;
        let is_spent = is_one_shot && self.is_spent.swap(true, Relaxed);
        if is_spent { SIG_DFL } else { self.action.sa_sigaction }
    }

    /// Calls the handler as the kernel would have. Its mask is undone when `on_signal` returns.
    unsafe fn call(&self, handler: usize, info: *mut libc::siginfo_t, context: *mut c_void) {
        type Plain = unsafe extern "C" fn(c_int);
        type WithInfo = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
        // SAFETY: the mask is valid, and the handler has the signature that its flags declare.
        unsafe {
            libc::pthread_sigmask(libc::SIG_BLOCK, &self.action.sa_mask, ptr::null_mut());
            if self.action.sa_flags & libc::SA_NODEFER == 0 {
                block(self.signal);
            }
            if self.action.sa_flags & libc::SA_SIGINFO != 0 {
                mem::transmute::<usize, WithInfo>(handler)(self.signal, info, context);
            } else {
                mem::transmute::<usize, Plain>(handler)(self.signal);
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// An instruction of this thread, about this address.
    Fault(usize),
    ThisProcess,
    OtherProcess,
    Unknown,
}

impl Origin {
    fn of(info: &libc::siginfo_t) -> Self {
        // SAFETY: each field is read only for the kind of signal that has it.
        unsafe {
            // macOS has no code for some faults, but names no sender for them, nor for a SIGSEGV or
            // SIGBUS that was sent, which so passes for one. A trap may name the last child to
            // exit.
            let is_fault = match cfg!(target_vendor = "apple") {
                true => info.si_pid() == 0 || info.si_signo == libc::SIGTRAP,
                false => info.si_code > 0,
            };
            if is_fault {
                Self::Fault(info.si_addr() as usize)
            } else if info.si_pid() == libc::getpid() {
                Self::ThisProcess
            } else {
                Self::OtherProcess
            }
        }
    }
}

fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: all zeros is a valid `sigaction`, and the call only fills it in.
    unsafe {
        let mut action = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action
    }
}

fn is_installed(signal: c_int) -> bool {
    action_of(signal).sa_sigaction == handler_entry as *const () as usize
}

fn block(signal: c_int) {
    // SAFETY: all zeros is an empty set, and each pointer is to it.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, ptr::null_mut());
    }
}
