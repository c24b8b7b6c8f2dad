//! The wake-up and cancellation protocol, under every interleaving that loom can find.
//! The main thread plays the host and its jobs, since loom cannot follow a switch of stacks.

use std::ffi::{c_int, c_void};
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::thread;

use crate::engine::Request;
use crate::sys::{Readability, readability};
use crate::wait::{Callback, Census, Outlook, Sleeper, Waker};
use crate::{EventKind, Inbox, WaitContext};

/// Memory that loom fails the model for touching from two threads without order between them.
struct Plain(UnsafeCell<u32>);

// SAFETY: loom checks every access.
unsafe impl Sync for Plain {}

impl Plain {
    fn new() -> Arc<Self> {
        Arc::new(Self(UnsafeCell::new(0)))
    }

    /// Adds to it, and returns the sum.
    fn add(&self, amount: u32) -> u32 {
        // SAFETY: loom checks every access.
        self.0.with_mut(|value| unsafe {
            *value += amount;
            *value
        })
    }
}

unsafe extern "C" fn increment(plain: *mut c_void) {
    // SAFETY: each model passes a `Plain` that outlives its threads.
    unsafe { &*plain.cast::<Plain>() }.add(1);
}

struct Host {
    inbox: Arc<Inbox>,
    wait: Arc<WaitContext>,
}

/// A job that is paused on the engine.
struct Offloaded {
    sleeper: Arc<Sleeper>,
    request: Arc<Request>,
    stack: Arc<Plain>,
    engine: thread::JoinHandle<()>,
}

impl Host {
    fn new(callback: Callback) -> Self {
        let (inbox, wait) = (Inbox::new().unwrap(), WaitContext::new(&Census::default()));
        wait.attach(inbox.clone(), 1);
        // SAFETY: a native callback's argument outlives the model's threads.
        unsafe { wait.set_callback(callback) };
        wait.ensure_wakeable().unwrap();
        Self { inbox, wait }
    }

    fn offload(&self) -> Offloaded {
        let (sleeper, stack) = (Sleeper::new(self.wait.clone()), Plain::new());
        // SAFETY: the stack is kept until the engine's thread has been joined.
        let request =
            unsafe { Request::new(increment, Arc::as_ptr(&stack) as _, Some(sleeper.clone())) };
        sleeper.begin_request();
        let submitted = request.clone();
        Offloaded { sleeper, request, stack, engine: thread::spawn(move || _ = submitted.run()) }
    }

    fn next_event(&self) -> EventKind {
        loop {
            match self.inbox.take(1).first() {
                Some(event) => return event.kind,
                None => self.inbox.listen(),
            }
        }
    }

    /// What `ready()` does.
    fn wait_until_ready(&self, paused: usize) {
        while matches!(self.wait.outlook(paused, 0), Outlook::Wait) {
            self.next_event();
        }
    }

    /// What a pause does as it returns.
    fn resume(&self, sleeper: &Sleeper) {
        if self.wait.has_news() {
            self.wait.job_resumed(Some(sleeper));
        }
    }

    fn is_fd_readable(&self) -> bool {
        matches!(readability(self.wait.all_fds()[0].fd), Readability::Readable)
    }
}

fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(model);
}

#[test]
fn a_finished_request_always_wakes_its_job() {
    for callback in [Callback::None, Callback::Host] {
        check(move || {
            let host = Host::new(callback);
            let job = host.offload();
            // Early, as a caller may: it must not swallow the wake-up.
            host.resume(&job.sleeper);
            if !job.request.is_done() {
                host.wait_until_ready(1);
                host.resume(&job.sleeper);
            }
            assert!(job.request.is_done());
            assert_eq!(job.stack.add(0), 1);
            job.engine.join().unwrap();
        });
    }
}

#[test]
fn resuming_one_job_never_swallows_the_wake_up_of_another() {
    check(|| {
        let host = Host::new(Callback::None);
        let jobs = [host.offload(), host.offload()];
        let mut unfinished: Vec<&Offloaded> = jobs.iter().collect();
        while !unfinished.is_empty() {
            host.wait_until_ready(unfinished.len());
            assert!(host.is_fd_readable());
            unfinished.retain(|job| {
                host.resume(&job.sleeper);
                let is_done = job.request.is_done();
                if is_done {
                    job.sleeper.end_request(0);
                    job.sleeper.retire();
                }
                !is_done
            });
        }
        jobs.into_iter().for_each(|job| job.engine.join().unwrap());
        assert!(!host.is_fd_readable());
    });
}

#[test]
fn a_cancelled_job_gets_its_stack_back_only_when_the_work_cannot_touch_it() {
    check(|| {
        let host = Host::new(Callback::Host);
        let job = host.offload();
        let inbox = host.inbox.clone();
        if !job.request.withdraw(move || inbox.post(EventKind::WorkEnded, 1)) {
            assert_eq!(host.next_event(), EventKind::WorkEnded);
            assert!(job.request.withdraw(|| unreachable!()));
        }
        let reused = job.stack.add(10);
        job.sleeper.retire();
        host.wait.close();
        job.engine.join().unwrap();
        assert_eq!(job.stack.add(0), reused);
    });
}

#[test]
fn a_native_callback_never_runs_once_its_context_is_closed() {
    unsafe extern "C" fn callback(plain: *mut c_void) -> c_int {
        // SAFETY: it is the `Plain` below.
        unsafe { increment(plain) };
        1
    }
    check(|| {
        let argument = Plain::new();
        let host = Host::new(Callback::Native(callback, Arc::as_ptr(&argument) as usize));
        let waker = Waker::new(Sleeper::new(host.wait.clone()));
        let other = thread::spawn(move || waker.wake());
        host.wait.close();
        let freed = argument.add(10);
        other.join().unwrap();
        assert_eq!(argument.add(0), freed);
    });
}

#[test]
fn a_waker_that_is_dropped_unfired_does_not_leave_the_host_waiting() {
    check(|| {
        let host = Host::new(Callback::None);
        let sleeper = Sleeper::new(host.wait.clone());
        let waker = Waker::new(sleeper.clone());
        let other = thread::spawn(move || drop(waker));
        host.wait_until_ready(1);
        assert!(matches!(host.wait.outlook(1, 0), Outlook::Poll));
        other.join().unwrap();
    });
}
