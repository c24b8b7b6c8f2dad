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

/// Has an event loop call a JavaScript function, as a task of its own, after each
/// [`ring`](Self::ring). Rings that come before a call begins share it. A ring that the runtime
/// loses is repeated. The bell uses no timer of the runtime's, and stops when its isolate ends.
pub struct Bell {
    ropes: RwLock<Option<Ropes>>,
    /// Counts rings and answers, which alternate. So while it is odd, it is the number of a ring
    /// that waits for its answer.
    count: AtomicUsize,
    watchdog: Watchdog,
    home: ThreadId,
}

/// Node answers one threadsafe function up to 1,000 times in a row if it is called meanwhile, which
/// would starve timers and I/O. Two that take turns let the event loop come round.
struct Ropes {
    env: napi_env,
    functions: [sys::napi_threadsafe_function; 2],
}

impl Ropes {
    fn send(&self, ring: usize) {
        let (rope, mode) = (self.functions[ring / 2 % 2], ThreadsafeFunctionCallMode::nonblocking);
        // SAFETY: the ropes are taken away, under the lock, before the runtime frees them. A ring
        // that fails stays unanswered, and is repeated.
        unsafe { sys::napi_call_threadsafe_function(rope, ring as _, mode) };
    }
}

// SAFETY: any thread may call a threadsafe function, and only the home thread uses `env`.
unsafe impl Send for Ropes {}
// SAFETY: as above.
unsafe impl Sync for Ropes {}

impl Bell {
    /// A bell that does not keep the process alive. `None` if the runtime refused, or if no thread
    /// could be started.
    ///
    /// # Safety
    /// `function` must be a function, of the call that is being made.
    pub unsafe fn new(function: Value) -> Option<Arc<Self>> {
        let bell = Arc::new(Self {
            ropes: RwLock::new(None),
            count: AtomicUsize::new(0),
            watchdog: Watchdog::get().ok()?,
            home: thread::current().id(),
        });
        let ending = bell.clone();
        // SAFETY: the caller vouches for the function. The hook is newer than the runtime's own for
        // the ropes, so it runs before they are freed.
        unsafe {
            let functions = [bell.new_rope(function)?, bell.new_rope(function)?];
            function.at_isolate_end(move || ending.cut_ropes()).then_some(())?;
            bell.replace_ropes(Some(Ropes { env: function.env, functions }));
        }
        bell.watchdog.watch(Arc::<Self>::downgrade(&bell));
        Some(bell)
    }

    /// Any thread may call it, and it never blocks. False once the isolate has ended.
    pub fn ring(&self) -> bool {
        let Some(ropes) = &*self.ropes() else { return false };
        let count = self.count.fetch_or(1, AcqRel);
        if count.is_multiple_of(2) {
            ropes.send(count + 1);
            self.watchdog.notify();
        }
        true
    }

    /// Says whether the process is to stay alive for the next ring. It runs no JavaScript, and
    /// does nothing on any thread but the event loop's.
    pub fn keep_alive(&self, is_needed: bool) {
        let ropes = self.ropes();
        let Some(Ropes { env, functions: [rope, _] }) = *ropes else { return };
        if thread::current().id() != self.home {
            return;
        }
        // SAFETY: as above, and this is their thread. Neither call can fail on a living rope.
        unsafe {
            if is_needed {
                sys::napi_ref_threadsafe_function(env, rope);
            } else {
                sys::napi_unref_threadsafe_function(env, rope);
            }
        }
    }

    /// Deno keeps an ended Worker's poller open unless its ropes are released.
    fn cut_ropes(&self) {
        for rope in self.replace_ropes(None).into_iter().flat_map(|ropes| ropes.functions) {
            // SAFETY: the rope is alive, and is not used again. If this fails, the runtime is
            // closing it already.
            unsafe {
                sys::napi_release_threadsafe_function(rope, ThreadsafeFunctionReleaseMode::abort)
            };
        }
    }

    fn ropes(&self) -> RwLockReadGuard<'_, Option<Ropes>> {
        self.ropes.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn replace_ropes(&self, ropes: Option<Ropes>) -> Option<Ropes> {
        std::mem::replace(&mut self.ropes.write().unwrap_or_else(PoisonError::into_inner), ropes)
    }

    /// # Safety
    /// As for [`new`](Self::new).
    unsafe fn new_rope(self: &Arc<Self>, function: Value) -> Option<sys::napi_threadsafe_function> {
        let Value { env, raw } = function;
        let (bell, mut rope) = (Arc::into_raw(self.clone()).cast_mut().cast(), null_mut());
        // SAFETY: the caller vouches for the function. The rope holds a count of the bell.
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
                bell,
                Some(release),
                bell,
                Some(answer),
                &mut rope,
            );
            (status == Status::napi_ok).then_some(())?;
            (sys::napi_unref_threadsafe_function(env, rope) == Status::napi_ok).then_some(rope)
        }
    }
}

impl Watched for Bell {
    fn unanswered(&self) -> Option<usize> {
        let count = self.count.load(Acquire);
        (!count.is_multiple_of(2) && self.ropes().is_some()).then_some(count)
    }

    fn repeat(&self, ring: usize) {
        if let Some(ropes) = &*self.ropes() {
            ropes.send(ring);
        }
    }
}

unsafe extern "C" fn answer(env: napi_env, call: napi_value, bell: *mut c_void, ring: *mut c_void) {
    // Rings that are left when the isolate ends come with no isolate, and perhaps after `release`.
    if env.is_null() {
        return;
    }
    // SAFETY: the rope keeps the bell alive.
    let count = unsafe { &(*bell.cast::<Bell>()).count };
    // Only the first copy of a repeated ring is answered.
    if count.compare_exchange(ring.addr(), ring.addr() + 1, AcqRel, Acquire).is_err() {
        return;
    }
    // SAFETY: the runtime makes this call on its own thread. It reports what the function throws.
    unsafe {
        let (mut this, mut result) = (null_mut(), null_mut());
        sys::napi_get_undefined(env, &mut this);
        sys::napi_call_function(env, this, call, 0, null_mut(), &mut result);
    }
}

unsafe extern "C" fn release(_: napi_env, bell: *mut c_void, _: *mut c_void) {
    // SAFETY: this takes back the rope's count, once.
    unsafe { Arc::from_raw(bell.cast::<Bell>()) }.replace_ropes(None);
}
