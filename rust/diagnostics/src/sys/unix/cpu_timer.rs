//! Samples a thread that computes, in a way that never ends a system call with `EINTR`.
//!
//! A signal from another thread could arrive during a system call. A CPU-time timer's cannot: the
//! kernel raises it as the thread returns to user code. That holds from Linux 5.10 on x86-64 and
//! 5.16 on arm64, so older kernels are not sampled.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{fs, mem, ptr, thread};

use super::errno::{self, check};
use crate::sys::types::{Registers, Sample};

pub(super) const MAX_STACK_COPY: usize = 256 * 1024;
const OLDEST_KERNEL: [u32; 2] = if cfg!(target_arch = "x86_64") { [5, 10] } else { [5, 16] };
/// How long the thread has to get a processor.
const TIMEOUT: Duration = Duration::from_secs(1);

/// What the handler is asked for.
struct Request {
    /// The thread that is to answer, or one of the two values below.
    state: AtomicI32,
    /// Owned by the signal handler while it answers a request, and otherwise by the sampler.
    data: UnsafeCell<(Range<usize>, Vec<u8>, Option<Registers>)>,
}

const NONE: i32 = 0;
const TAKEN: i32 = -1;

// SAFETY: `state` says whose the data is.
unsafe impl Sync for Request {}

static REQUEST: Request =
    Request { state: AtomicI32::new(NONE), data: UnsafeCell::new((0..0, Vec::new(), None)) };

/// `/proc/self/mem`, while a request is open. A stack may have been unmapped since it was asked
/// for.
static MEMORY: AtomicI32 = AtomicI32::new(-1);

/// `status` is the text of the thread's `status` file in `/proc`.
pub(super) fn sample(
    thread: libc::pid_t,
    clock: libc::clockid_t,
    status: &str,
    stack: &Range<usize>,
) -> Option<Sample> {
    static SAMPLER: Mutex<()> = Mutex::new(());
    let _only = SAMPLER.lock().ok()?;
    let field = |name| status.lines().find_map(|line| Some(line.strip_prefix(name)?.trim()));
    // A debugger would stop at the signal.
    (field("TracerPid:")? == "0" && is_kernel_safe()).then_some(())?;
    let signal = claim_signal(u64::from_str_radix(field("SigBlk:")?, 16).ok()?)?;
    let memory = fs::File::open("/proc/self/mem").ok();
    MEMORY.store(memory.as_ref().map_or(-1, AsRawFd::as_raw_fd), SeqCst);
    // SAFETY: no request is open, and this is the only sampler.
    unsafe { *REQUEST.data.get() = (stack.clone(), Vec::with_capacity(MAX_STACK_COPY), None) };
    REQUEST.state.store(thread, SeqCst);
    let (timer, start) = (Timer::start(thread, clock, signal), Instant::now());
    while REQUEST.state.load(SeqCst) != NONE {
        let is_late = timer.is_none() || start.elapsed() > TIMEOUT;
        if !is_late || REQUEST.state.compare_exchange(thread, NONE, SeqCst, SeqCst).is_err() {
            thread::sleep(Duration::from_millis(1));
        }
    }
    // SAFETY: as above.
    let (_, stack, registers) = unsafe { mem::take(&mut *REQUEST.data.get()) };
    Some(Sample { registers: registers?, stack, call: None })
}

fn is_kernel_safe() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let version = release.split(['.', '-']).take(2).map_while(|part| part.parse::<u32>().ok());
    version.ge(OLDEST_KERNEL)
}

/// A real-time signal that nobody else handles, and that is not among the `blocked`.
fn claim_signal(blocked: u64) -> Option<c_int> {
    let handler = on_signal as *const () as usize;
    // Programs count up from the first, and tools down from the last.
    let mut signals = (libc::SIGRTMIN()..libc::SIGRTMAX() - 4).rev();
    // SAFETY: all zeros is a valid `sigaction`, and the handler's library is never unloaded.
    signals.find(|&signal| unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        let is_usable = blocked >> (signal - 1) & 1 == 0
            && libc::sigaction(signal, ptr::null(), &mut action) == 0
            && [libc::SIG_DFL, handler].contains(&action.sa_sigaction);
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
        is_usable && libc::sigaction(signal, &action, ptr::null_mut()) == 0
    })
}

struct Timer(libc::timer_t);

impl Timer {
    fn start(thread: libc::pid_t, clock: libc::clockid_t, signal: c_int) -> Option<Self> {
        // SAFETY: all zeros is valid for both records, and each pointer is to a live one.
        unsafe {
            let (mut event, mut time): (libc::sigevent, libc::itimerspec) = mem::zeroed();
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, signal);
            event.sigev_notify_thread_id = thread;
            // A timer that had expired by the time it was set would fire from this thread.
            time.it_value.tv_nsec = 1_000_000;
            let mut id = ptr::null_mut();
            check(libc::timer_create(clock, &mut event, &mut id)).ok()?;
            let timer = Self(id);
            check(libc::timer_settime(timer.0, 0, &time, ptr::null_mut())).ok().and(Some(timer))
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: the timer exists, so the call cannot fail.
        unsafe { libc::timer_delete(self.0) };
    }
}

unsafe extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the call cannot fail, the kernel passes a context, and the data is this handler's
    // once it has taken the request. The kernel checks what it reads, and says how much it has
    // filled.
    unsafe {
        let thread = libc::syscall(libc::SYS_gettid) as i32;
        if REQUEST.state.compare_exchange(thread, TAKEN, SeqCst, SeqCst).is_err() {
            return;
        }
        let registers = registers_of(&(*context.cast::<libc::ucontext_t>()).uc_mcontext);
        let (stack, copy, answer) = &mut *REQUEST.data.get();
        if stack.contains(&registers.sp) {
            let length = (stack.end - registers.sp).min(copy.capacity());
            errno::preserving(|| {
                let (fd, to) = (MEMORY.load(SeqCst), copy.as_mut_ptr());
                let count = libc::syscall(libc::SYS_pread64, fd, to, length, registers.sp);
                copy.set_len(count.max(0) as usize);
            });
        }
        *answer = Some(registers);
    }
    REQUEST.state.store(NONE, SeqCst);
}

#[cfg(target_arch = "x86_64")]
fn registers_of(context: &libc::mcontext_t) -> Registers {
    let [pc, sp, fp] = [libc::REG_RIP, libc::REG_RSP, libc::REG_RBP];
    let get = |index: c_int| context.gregs[index as usize] as usize;
    Registers { pc: get(pc), sp: get(sp), fp: Some(get(fp)), lr: None }
}

#[cfg(target_arch = "aarch64")]
fn registers_of(context: &libc::mcontext_t) -> Registers {
    let (fp, lr) = (Some(context.regs[29] as usize), Some(context.regs[30] as usize));
    Registers { pc: context.pc as usize, sp: context.sp as usize, fp, lr }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn registers_of(_: &libc::mcontext_t) -> Registers {
    Registers { pc: 0, sp: 0, fp: None, lr: None }
}
