//! Notices that the process is about to end, and has [`crash`](crate::crash) report it if a job is
//! the cause.
//!
//! The search for an exception's handler cannot leave a fiber's stack. So a body is called from a
//! frame with a handler, which gets only what nothing in the job has caught, and ends the process
//! as the outermost frame of a thread would.

use std::arch::naked_asm;
use std::ffi::{c_int, c_void};
use std::mem;
use std::sync::Once;

use windows_sys::Win32::Foundation::{
    EXCEPTION_ACCESS_VIOLATION, EXCEPTION_BREAKPOINT, EXCEPTION_FLT_DENORMAL_OPERAND,
    EXCEPTION_ILLEGAL_INSTRUCTION, EXCEPTION_IN_PAGE_ERROR, EXCEPTION_INT_OVERFLOW,
    EXCEPTION_STACK_OVERFLOW, NTSTATUS, STATUS_FLOAT_MULTIPLE_FAULTS, STATUS_FLOAT_MULTIPLE_TRAPS,
};
use windows_sys::Win32::System::Diagnostics::Debug::{
    AddVectoredExceptionHandler, CONTEXT, EXCEPTION_CONTINUE_EXECUTION, EXCEPTION_CONTINUE_SEARCH,
    EXCEPTION_POINTERS, EXCEPTION_RECORD, UnhandledExceptionFilter,
};
use windows_sys::Win32::System::Kernel::{EXCEPTION_DISPOSITION, ExceptionContinueExecution};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

use super::c_runtime::RUNTIMES;
use super::thread::AT_PROCESS_EXIT;
use crate::crash::{Cause, Suspect};

const SIGABRT: c_int = 22;
const SIG_DFL: usize = 0;

/// Installs the process's handlers, the first time that it is called. If one cannot be, the only
/// loss is its report.
pub(crate) fn install() {
    static INSTALL: Once = Once::new();
    // SAFETY: the handlers are in a library that is never unloaded.
    INSTALL.call_once(|| unsafe {
        AT_PROCESS_EXIT.get_or_init(|| exiting);
        AddVectoredExceptionHandler(1, Some(on_any_exception));
        for runtime in RUNTIMES.iter().flatten() {
            let earlier = (runtime.signal)(SIGABRT, on_abort as *const () as usize);
            if earlier != SIG_DFL {
                (runtime.signal)(SIGABRT, earlier);
            }
        }
    });
}

/// Calls `function(data)` under a handler of every exception that it does not catch. A Rust frame
/// would take a C++ one, and abort in a way that nothing can notice. `R` must fit a register.
#[inline(always)]
pub(crate) unsafe fn call_watched<R>(
    function: unsafe extern "C" fn(*mut c_void) -> R,
    data: *mut c_void,
) -> R {
    type Frame<R> = unsafe extern "C" fn(*mut c_void, *const ()) -> R;
    // SAFETY: the frame passes on the argument and the result. The caller vouches for the call.
    unsafe { mem::transmute::<*const (), Frame<R>>(watching_frame as _)(data, function as _) }
}

/// Calls the function in `rdx` with the argument in `rcx`.
#[unsafe(naked)]
unsafe extern "C" fn watching_frame() {
    naked_asm!(
        ".seh_proc {this}",
        ".seh_handler {handler}, @except",
        "sub rsp, 40",
        ".seh_stackalloc 40",
        ".seh_endprologue",
        "call rdx",
        // A return address in an epilogue would not count as being in this frame.
        "nop",
        "add rsp, 40",
        "ret",
        ".seh_endproc",
        this = sym watching_frame,
        handler = sym on_uncaught_exception,
    )
}

/// An overflow leaves frames half done and the stack unguarded, so it ends the process at once.
unsafe extern "system" fn on_any_exception(exception: *mut EXCEPTION_POINTERS) -> i32 {
    // SAFETY: the system passes valid records.
    let code = unsafe { (*(*exception).ExceptionRecord).ExceptionCode };
    if code == EXCEPTION_STACK_OVERFLOW
        && let Some(suspect) = Suspect::find()
    {
        suspect.report(Cause::Overflow);
        terminate(code);
    }
    EXCEPTION_CONTINUE_SEARCH
}

unsafe extern "system" fn on_uncaught_exception(
    record: *mut EXCEPTION_RECORD,
    _frame: usize,
    context: *mut CONTEXT,
) -> EXCEPTION_DISPOSITION {
    let exception = EXCEPTION_POINTERS { ExceptionRecord: record, ContextRecord: context };
    // SAFETY: the system passes valid records. The filter is the process's own crash handler.
    unsafe {
        let code = (*record).ExceptionCode;
        Suspect::find().inspect(|suspect| suspect.report(cause_of(code)));
        if UnhandledExceptionFilter(&exception) != EXCEPTION_CONTINUE_EXECUTION {
            terminate(code);
        }
    }
    ExceptionContinueExecution
}

fn cause_of(code: NTSTATUS) -> Cause {
    match code {
        EXCEPTION_ACCESS_VIOLATION | EXCEPTION_IN_PAGE_ERROR => {
            Cause::BadAccess("an access violation")
        }
        EXCEPTION_FLT_DENORMAL_OPERAND..=EXCEPTION_INT_OVERFLOW
        | STATUS_FLOAT_MULTIPLE_FAULTS
        | STATUS_FLOAT_MULTIPLE_TRAPS => Cause::Arithmetic("an arithmetic exception"),
        EXCEPTION_ILLEGAL_INSTRUCTION | EXCEPTION_BREAKPOINT => Cause::Abort("a trap"),
        _ => Cause::Abort("an exception"),
    }
}

/// The runtime goes on to end the process.
extern "C" fn on_abort(_: c_int) {
    Suspect::find().inspect(|suspect| suspect.report(Cause::Abort("abort()")));
}

/// Called on the thread that ends the process with `ExitProcess`.
fn exiting() {
    Suspect::find().filter(Suspect::is_under_runtime).inspect(|it| it.report(Cause::Exit));
}

fn terminate(code: NTSTATUS) -> ! {
    // SAFETY: it takes no pointer.
    unsafe { TerminateProcess(GetCurrentProcess(), code as u32) };
    std::process::abort()
}
