//! Name lookups, which wait inside the C library and so go to the offload engine.

use std::ffi::{CStr, CString, c_char, c_int};
use std::net::IpAddr;
use std::ptr::{self, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;

use libc::{EAGAIN, EAI_AGAIN, EAI_SYSTEM, ECANCELED, addrinfo, sockaddr, socklen_t};

use crate::Abort;
use crate::sys::system::engine::on_engine;
use crate::sys::system::errno;
use crate::sys::system::hook::hooks;
use crate::sys::system::runner::{Runner, is_in_call, running};
use crate::sys::system::scope::Scope;

/// The most lookups that may run on after their calls have been aborted.
const MAX_DETACHED: usize = 64;
static DETACHED: AtomicUsize = AtomicUsize::new(0);
/// More than any name of a host or a service takes.
const MAX_NAME: socklen_t = 4096;

hooks! {
    if is_in_call;

    fn getaddrinfo(
        name: *const c_char, service: *const c_char, hints: *const addrinfo, found: *mut *mut addrinfo
    ) -> c_int {
        // SAFETY: the library passes C strings and hints, or nulls, and a place for the result.
        with_errno(running(|runner| unsafe {
            let hints = hints.as_ref();
            let is_numeric = hints.is_some_and(|it| it.ai_flags & libc::AI_NUMERICHOST != 0);
            let query = Query {
                name: host_name(name).filter(|_| !is_numeric)?.to_owned(),
                service: (!service.is_null()).then(|| CStr::from_ptr(service).to_owned()),
                hints: hints.map(|it| [it.ai_flags, it.ai_family, it.ai_socktype, it.ai_protocol]),
            };
            let mut answer = query.ask(runner)?;
            if answer.result == 0 {
                *found = std::mem::take(&mut answer.list);
            }
            Some((answer.result, answer.errno))
        }))
    }

    fn getnameinfo(
        address: *const sockaddr, len: socklen_t, name: *mut c_char, name_len: socklen_t,
        service: *mut c_char, service_len: socklen_t, flags: c_int
    ) -> c_int {
        (flags & libc::NI_NUMERICHOST == 0 && !name.is_null()).then_some(())?;
        let is_usual = !address.is_null() && len as usize <= size_of::<libc::sockaddr_storage>();
        is_usual.then_some(())?;
        let service_len = if service.is_null() { 0 } else { service_len };
        let [mut host, mut port] = [name_len, service_len].map(|it| vec![0; it.min(MAX_NAME) as usize]);
        // SAFETY: it is the library's own call, which is thread-safe, but on copies. A string that
        // it writes is within the room that the library has given.
        unsafe {
            let mut own: libc::sockaddr_storage = std::mem::zeroed();
            (&raw mut own).cast::<u8>().copy_from_nonoverlapping(address.cast(), len as usize);
            let result = lend(|| getnameinfo::plain(
                (&raw const own).cast(), len, host.as_mut_ptr(), host.len() as _,
                port.as_mut_ptr(), port.len() as _, flags,
            ))?;
            for (text, place) in [(host, name), (port, service)].into_iter().filter(|_| result == 0) {
                let end = text.iter().position(|&it| it == 0);
                end.inspect(|end| place.copy_from_nonoverlapping(text.as_ptr(), end + 1));
            }
            Some(result)
        }
    }
}

/// Runs `body` in a call that can pause. On a thread, a lookup that no abort ends is the plain one.
pub(super) fn pausing<T>(body: impl FnOnce(&Scope) -> Option<T>) -> Option<T> {
    running(|runner| body(runner.scope()?))
}

/// `None` for null or a numeric address, which needs no lookup.
///
/// # Safety
/// `name` must be null or a C string.
pub(super) unsafe fn host_name<'a>(name: *const c_char) -> Option<&'a CStr> {
    // SAFETY: the caller vouches for it.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) })?;
    (!name.to_str().is_ok_and(|name| name.parse::<IpAddr>().is_ok())).then_some(name)
}

/// Sets `errno` for a result that is a failure.
fn with_errno(outcome: Option<(c_int, c_int)>) -> Option<c_int> {
    let (result, error) = outcome?;
    if result != 0 {
        errno::set(error);
    }
    Some(result)
}

/// Makes a plain call on the offload engine. The call must not use the library's buffers, which may
/// be JavaScript memory that is freed before the engine finishes.
///
/// # Safety
/// It must be sound to make on another thread, while this call is paused.
pub(super) unsafe fn lend(plain: impl FnOnce() -> c_int) -> Option<c_int> {
    // SAFETY: the caller upholds the same contract.
    with_errno(pausing(|scope| unsafe { on_engine(scope, || (plain(), errno::get())) }))
}

/// The arguments of a `getaddrinfo`, copied so that it can outlast its call.
struct Query {
    name: CString,
    service: Option<CString>,
    hints: Option<[c_int; 4]>,
}

struct Answer {
    result: c_int,
    errno: c_int,
    list: *mut addrinfo,
}

// SAFETY: any thread may use or free the list.
unsafe impl Send for Answer {}

impl Query {
    fn ask(self, runner: Runner) -> Option<Answer> {
        let abort = match runner {
            Runner::Fiber(scope) => scope.call.abort,
            Runner::Thread(interrupter) => Some(interrupter.abort),
        };
        let Some(abort) = abort else {
            // SAFETY: both are `Send`.
            return unsafe { on_engine(runner.scope()?, || self.resolve()) };
        };
        if runner.abort().is_some() && runner.refusals().admit(EAGAIN) {
            return Some(Answer::aborted(abort));
        }
        // A lookup cannot be interrupted, and a job cannot resume before its offloaded work ends.
        // So the lookup runs on a detached thread, and the work waits for it or for the abort.
        let (answers, first) = mpsc::channel();
        let on_abort = answers.clone();
        let on_abort = Box::new(move || _ = on_abort.send(Answer::aborted(abort)));
        let query = Arc::new(self);
        let work = move || {
            first.try_recv().unwrap_or_else(|_| {
                if !query.clone().detach(answers) {
                    return query.resolve();
                }
                first.recv().unwrap_or_else(|_| Answer::aborted(abort))
            })
        };
        match runner {
            Runner::Fiber(scope) => {
                scope.on_abort.set(Some(on_abort));
                // SAFETY: both are `Send`.
                let answer = unsafe { on_engine(scope, work) };
                scope.on_abort.take();
                answer
            }
            // A library that keeps retrying gets real lookups.
            Runner::Thread(_) if runner.refusals().is_retrying() => None,
            Runner::Thread(interrupter) => {
                interrupter.on_abort(on_abort);
                Some(work())
            }
        }
    }

    /// Resolves the query on a new thread. Returns false if no more threads can be started.
    fn detach(self: Arc<Self>, answers: mpsc::Sender<Answer>) -> bool {
        let resolve = move || {
            let _ = answers.send(self.resolve());
            DETACHED.fetch_sub(1, Relaxed);
        };
        let is_started = DETACHED.fetch_add(1, Relaxed) < MAX_DETACHED
            && thread::Builder::new().name("fermata-lookup".into()).spawn(resolve).is_ok();
        if !is_started {
            DETACHED.fetch_sub(1, Relaxed);
        }
        is_started
    }

    fn resolve(&self) -> Answer {
        let hints = self.hints.map(|[ai_flags, ai_family, ai_socktype, ai_protocol]| {
            // SAFETY: all zeros is valid, and is what the other fields of hints must be.
            let rest = unsafe { std::mem::zeroed() };
            addrinfo { ai_flags, ai_family, ai_socktype, ai_protocol, ..rest }
        });
        let service = self.service.as_deref().map_or(ptr::null(), CStr::as_ptr);
        let (hints, mut list) = (hints.as_ref().map_or(ptr::null(), ptr::from_ref), null_mut());
        // SAFETY: each argument is valid, or null where that is allowed. Only its hook gets here.
        let result = unsafe { getaddrinfo::plain(self.name.as_ptr(), service, hints, &mut list) };
        Answer { result, errno: errno::get(), list: if result == 0 { list } else { null_mut() } }
    }
}

impl Answer {
    fn aborted(abort: Abort) -> Self {
        let (result, errno) = match abort {
            Abort::Interrupt => (EAI_AGAIN, EAGAIN),
            Abort::Force => (EAI_SYSTEM, ECANCELED),
        };
        Self { result, errno, list: null_mut() }
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        if !self.list.is_null() {
            // SAFETY: the list is `getaddrinfo`'s, and nobody has taken it.
            unsafe { libc::freeaddrinfo(self.list) };
        }
    }
}
