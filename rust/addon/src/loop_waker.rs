//! Waking an event loop from another thread.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel, Ordering::Acquire};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};
use std::thread::{self, ThreadId};

use crate::Value;
use crate::sys::{
    self, Status, ThreadsafeFunctionCallMode, ThreadsafeFunctionReleaseMode, napi_env, napi_value,
};
use crate::watchdog::{Watchdog, Watched};

/// Makes an event loop call a JavaScript function, as a task of its own, after each
/// [`wake`](Self::wake). Wake-ups that arrive before the call begins are merged. A wake-up that the
/// runtime loses is repeated. The loop waker uses no timer of the runtime's, and stops when its
/// isolate ends.
pub struct LoopWaker {
    senders: RwLock<Option<Senders>>,
    /// Counts wake-ups and answers, which alternate. So while it is odd, it is the number of a
    /// wake-up that waits for its answer.
    count: AtomicUsize,
    watchdog: Watchdog,
    home: ThreadId,
}

/// Node runs one threadsafe function up to 1,000 times in a row if it keeps being called, which
/// would starve timers and I/O. Alternating between two lets the event loop advance.
struct Senders {
    env: napi_env,
    functions: [sys::napi_threadsafe_function; 2],
}

impl Senders {
    fn send(&self, wake_up: usize) {
        let (sender, mode) =
            (self.functions[wake_up / 2 % 2], ThreadsafeFunctionCallMode::nonblocking);
        // SAFETY: the threadsafe functions are taken away, under the lock, before the runtime frees
        // them. A wake-up that fails stays unanswered, and is repeated.
        unsafe { sys::napi_call_threadsafe_function(sender, wake_up as _, mode) };
    }
}

// SAFETY: any thread may call a threadsafe function, and only the home thread uses `env`.
unsafe impl Send for Senders {}
// SAFETY: as above.
unsafe impl Sync for Senders {}

impl LoopWaker {
    /// A loop waker that does not keep the process alive. `None` if the runtime refused, or if no
    /// thread could be started.
    ///
    /// # Safety
    /// `function` must be a function, of the call that is being made.
    pub unsafe fn new(function: Value) -> Option<Arc<Self>> {
        let loop_waker = Arc::new(Self {
            senders: RwLock::new(None),
            count: AtomicUsize::new(0),
            watchdog: Watchdog::get().ok()?,
            home: thread::current().id(),
        });
        let ending = loop_waker.clone();
        // SAFETY: the caller vouches for the function. The hook is newer than the runtime's own for
        // the threadsafe functions, so it runs before they are freed.
        unsafe {
            let functions = [loop_waker.new_sender(function)?, loop_waker.new_sender(function)?];
            function.at_isolate_end(move || ending.release_senders()).then_some(())?;
            loop_waker.replace_senders(Some(Senders { env: function.env, functions }));
        }
        loop_waker.watchdog.watch(Arc::<Self>::downgrade(&loop_waker));
        Some(loop_waker)
    }

    /// Any thread may call it, and it never blocks. False once the isolate has ended.
    pub fn wake(&self) -> bool {
        let Some(senders) = &*self.senders() else { return false };
        let count = self.count.fetch_or(1, AcqRel);
        if count.is_multiple_of(2) {
            senders.send(count + 1);
            self.watchdog.notify();
        }
        true
    }

    /// Sets whether the process stays alive for the next wake-up. It runs no JavaScript, and does
    /// nothing on any thread but the event loop's.
    pub fn keep_alive(&self, is_needed: bool) {
        let senders = self.senders();
        let Some(Senders { env, functions: [sender, _] }) = *senders else { return };
        if thread::current().id() != self.home {
            return;
        }
        // SAFETY: as above, and this is their thread. Neither call can fail on a living threadsafe
        // function.
        unsafe {
            if is_needed {
                sys::napi_ref_threadsafe_function(env, sender);
            } else {
                sys::napi_unref_threadsafe_function(env, sender);
            }
        }
    }

    /// Deno keeps an ended Worker's poller open unless its threadsafe functions are released.
    fn release_senders(&self) {
        for sender in self.replace_senders(None).into_iter().flat_map(|senders| senders.functions) {
            // SAFETY: the threadsafe function is alive, and is not used again. If this fails, the
            // runtime is closing it already.
            unsafe {
                sys::napi_release_threadsafe_function(sender, ThreadsafeFunctionReleaseMode::abort)
            };
        }
    }

    fn senders(&self) -> RwLockReadGuard<'_, Option<Senders>> {
        self.senders.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn replace_senders(&self, senders: Option<Senders>) -> Option<Senders> {
        std::mem::replace(
            &mut self.senders.write().unwrap_or_else(PoisonError::into_inner),
            senders,
        )
    }

    /// # Safety
    /// As for [`new`](Self::new).
    unsafe fn new_sender(
        self: &Arc<Self>,
        function: Value,
    ) -> Option<sys::napi_threadsafe_function> {
        let Value { env, raw } = function;
        let (loop_waker, mut sender) = (Arc::into_raw(self.clone()).cast_mut().cast(), null_mut());
        // SAFETY: the caller vouches for the function. The threadsafe function holds a count of the
        // loop waker.
        unsafe {
            let name = Value::string(env, "fermata").raw;
            let (unbounded, users) = (0, 1);
            let status = sys::napi_create_threadsafe_function(
                env,
                raw,
                null_mut(),
                name,
                unbounded,
                users,
                loop_waker,
                Some(release),
                loop_waker,
                Some(answer),
                &mut sender,
            );
            (status == Status::napi_ok).then_some(())?;
            (sys::napi_unref_threadsafe_function(env, sender) == Status::napi_ok).then_some(sender)
        }
    }
}

impl Watched for LoopWaker {
    fn unanswered(&self) -> Option<usize> {
        let count = self.count.load(Acquire);
        (!count.is_multiple_of(2) && self.senders().is_some()).then_some(count)
    }

    fn repeat(&self, wake_up: usize) {
        if let Some(senders) = &*self.senders() {
            senders.send(wake_up);
        }
    }
}

unsafe extern "C" fn answer(
    env: napi_env,
    call: napi_value,
    loop_waker: *mut c_void,
    wake_up: *mut c_void,
) {
    // Wake-ups that are left when the isolate ends come with no isolate, and perhaps after
    // `release`.
    if env.is_null() {
        return;
    }
    // SAFETY: the threadsafe function keeps the loop waker alive.
    let count = unsafe { &(*loop_waker.cast::<LoopWaker>()).count };
    // Only the first copy of a repeated wake-up is answered.
    if count.compare_exchange(wake_up.addr(), wake_up.addr() + 1, AcqRel, Acquire).is_err() {
        return;
    }
    // SAFETY: the runtime makes this call on its own thread. It reports what the function throws.
    unsafe {
        let (mut this, mut result) = (null_mut(), null_mut());
        sys::napi_get_undefined(env, &mut this);
        sys::napi_call_function(env, this, call, 0, null_mut(), &mut result);
    }
}

unsafe extern "C" fn release(_: napi_env, loop_waker: *mut c_void, _: *mut c_void) {
    // SAFETY: this takes back the threadsafe function's count, once.
    unsafe { Arc::from_raw(loop_waker.cast::<LoopWaker>()) }.replace_senders(None);
}
