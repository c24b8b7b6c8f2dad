//! Reports a job's stack overflow. Other faults go to the handler that was there before, which is
//! how V8 keeps its WebAssembly traps.

use std::ffi::{c_int, c_void};
use std::io::{self, Write};
use std::sync::{Once, OnceLock};
use std::{mem, ptr};

use super::{check, memory::Mapping};

const SIGNALS: [c_int; 2] = [libc::SIGSEGV, libc::SIGBUS];
const SIGNAL_STACK_SIZE: usize = 64 * 1024;

/// Gives the size of the running job's stack if the address is just past its end.
/// It must be safe to call in a signal handler.
pub(crate) type Classifier = fn(address: usize) -> Option<usize>;

static STATE: OnceLock<(Classifier, [libc::sigaction; 2])> = OnceLock::new();

/// Installs the process's handler, the first time that it is called.
pub(crate) fn install(classify: Classifier) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        // SAFETY: all zeros is a valid `sigaction`, and each pointer is to a live one. The handler
        // is in a library that is never unloaded, and its state is set before it can run.
        unsafe {
            STATE.get_or_init(|| {
                let previous = SIGNALS.map(|signal| {
                    let mut previous = mem::zeroed();
                    libc::sigaction(signal, ptr::null(), &mut previous);
                    previous
                });
                (classify, previous)
            });
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
            for signal in SIGNALS {
                libc::sigaction(signal, &action, ptr::null_mut());
            }
        }
    });
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some((classify, previous)) = STATE.get() else { return };
    // SAFETY: the kernel passes a valid `siginfo_t` to an SA_SIGINFO handler.
    if let Some(size) = classify(unsafe { (*info).si_addr() } as usize) {
        report(size);
    }
    let previous = &previous[usize::from(signal == SIGNALS[1])];
    type Plain = unsafe extern "C" fn(c_int);
    type WithInfo = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    // SAFETY: the earlier handler is called as the kernel would have: with its own mask, and with
    // the signature that its flags declare. The mask is undone when this handler returns.
    unsafe {
        libc::pthread_sigmask(libc::SIG_BLOCK, &previous.sa_mask, ptr::null_mut());
        if previous.sa_flags & libc::SA_NODEFER == 0 {
            let mut own = mem::zeroed();
            libc::sigaddset(&mut own, signal);
            libc::pthread_sigmask(libc::SIG_BLOCK, &own, ptr::null_mut());
        }
        if previous.sa_flags & libc::SA_RESETHAND != 0 {
            libc::signal(signal, libc::SIG_DFL);
        }
        match previous.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, previous, ptr::null_mut());
                libc::raise(signal);
            }
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, WithInfo>(handler)(signal, info, context);
            }
            handler => mem::transmute::<usize, Plain>(handler)(signal),
        }
    }
}

fn report(size: usize) -> ! {
    let mut message = io::Cursor::new([0; 160]);
    let _ = writeln!(
        message,
        "fermata: a job overflowed its stack of {size} bytes; give the job or its pool a larger \
         stackSize"
    );
    // SAFETY: the first `position` bytes are written, and both calls are async-signal-safe.
    unsafe {
        libc::write(2, message.get_ref().as_ptr().cast(), message.position() as usize);
        libc::abort()
    }
}

/// Room for the handler to run in when the job's own stack is full.
pub(crate) struct SignalStack(Mapping);

impl SignalStack {
    /// Gives the calling thread one, unless it has one already. Drop it on the same thread.
    pub(crate) fn ensure() -> io::Result<Option<Self>> {
        if current_signal_stack().ss_flags & libc::SS_DISABLE == 0 {
            return Ok(None);
        }
        let mapping = Mapping::new(SIGNAL_STACK_SIZE)?;
        let stack =
            libc::stack_t { ss_sp: mapping.start() as _, ss_flags: 0, ss_size: SIGNAL_STACK_SIZE };
        // SAFETY: the mapping outlives its use, because `drop` withdraws it.
        check(unsafe { libc::sigaltstack(&stack, ptr::null_mut()) })?;
        Ok(Some(Self(mapping)))
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        let mut stack = current_signal_stack();
        if stack.ss_sp as usize == self.0.start() {
            stack.ss_flags = libc::SS_DISABLE;
            // SAFETY: the pointer is to a live `stack_t`.
            unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
        }
    }
}

fn current_signal_stack() -> libc::stack_t {
    let mut stack = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: the pointer is to a live `stack_t`, and nothing is changed.
    unsafe { libc::sigaltstack(ptr::null(), &mut stack) };
    stack
}
