//! The wake-up and cancellation protocol, under every interleaving that loom can find.
//! The main thread plays the host and its jobs, since loom cannot follow a switch of stacks.

use std::ffi::{c_int, c_void};
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::{Condvar, Mutex};
use loom::thread;

use crate::engine::{Request, Work};
use crate::inbox::{Event, Inbox};
use crate::sys::{Readability, readability};
use crate::wait::{Callback, Census, Readiness, Sleeper, Waker};
use crate::{JobName, LoopWaker, WaitContext};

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

/// An event loop that sleeps until it is woken, so that a lost wake-up is a deadlock.
#[derive(Clone, Default)]
struct EventLoop(Arc<(Mutex<usize>, Condvar)>);

impl LoopWaker for EventLoop {
    fn wake(&self) {
        *self.0.0.lock().unwrap() += 1;
        self.0.1.notify_one();
    }

    fn keep_alive(&self, _: bool) {}
}

impl EventLoop {
    fn sleep(&self) {
        let mut wake_ups = self.0.0.lock().unwrap();
        while *wake_ups == 0 {
            wake_ups = self.0.1.wait(wake_ups).unwrap();
        }
        *wake_ups -= 1;
    }
}

struct Host {
    event_loop: EventLoop,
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
        let event_loop = EventLoop::default();
        let inbox = Inbox::new(Box::new(event_loop.clone()));
        let wait = WaitContext::new(&Census::default());
        wait.attach(inbox.clone(), 1);
        // SAFETY: a native callback's argument outlives the model's threads.
        unsafe { wait.set_callback(callback) };
        wait.ensure_wakeable().unwrap();
        Self { event_loop, inbox, wait }
    }

    fn offload(&self) -> Offloaded {
        let job = self.offload_with(|sleeper| Some(sleeper.clone()), 0);
        job.sleeper.occupy();
        job
    }

    /// With no sleeper, the request reports to this slot.
    fn offload_with(
        &self,
        pick: fn(&Arc<Sleeper>) -> Option<Arc<Sleeper>>,
        slot: u32,
    ) -> Offloaded {
        let (sleeper, stack) = (Sleeper::new(self.wait.clone()), Plain::new());
        let data = Arc::as_ptr(&stack) as usize;
        let work = Work { function: increment, data, job: JobName::default() };
        // SAFETY: the stack is kept until the engine's thread has been joined.
        let request =
            unsafe { Request::new(work, Some((self.inbox.clone(), slot)), pick(&sleeper)) };
        let submitted = request.clone();
        Offloaded { sleeper, request, stack, engine: thread::spawn(move || submitted.run()) }
    }

    /// What the driver's turns do: collect, or else rest until the event loop is woken.
    fn next_events(&self) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            self.inbox.disarm();
            self.inbox.take(&mut events);
            if !events.is_empty() {
                return events;
            }
            if self.inbox.arm() {
                self.event_loop.sleep();
            }
        }
    }

    fn readiness(&self, paused: usize) -> Readiness {
        self.wait.readiness(paused, 0, &mut Vec::new()).0
    }

    /// What `ready()` does.
    fn wait_until_ready(&self, paused: usize) {
        while self.readiness(paused) == Readiness::Wait {
            self.next_events();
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
            if !job.request.take_news() {
                host.wait_until_ready(1);
                host.resume(&job.sleeper);
            }
            assert!(job.request.take_news());
            assert_eq!(job.stack.add(0), 1);
            job.engine.join().unwrap();
        });
    }
}

#[test]
fn every_request_of_a_job_with_no_context_reaches_a_driver_that_rests() {
    check(|| {
        let host = Host::new(Callback::Host);
        let jobs = [0, 1].map(|slot| host.offload_with(|_| None, slot));
        let mut woken = 0;
        while woken < jobs.len() {
            for event in host.next_events() {
                let Event::JobWoken(slot) = event else { unreachable!() };
                assert!(jobs[slot as usize].request.take_news());
                assert_eq!(jobs[slot as usize].stack.add(0), 1);
                woken += 1;
            }
        }
        jobs.into_iter().for_each(|job| job.engine.join().unwrap());
    });
}

#[test]
fn a_job_that_gets_a_context_during_a_request_is_woken_there() {
    check(|| {
        let host = Host::new(Callback::None);
        let job = host.offload_with(|_| None, 1);
        job.sleeper.occupy();
        job.request.report_to(job.sleeper.clone());
        host.wait_until_ready(1);
        assert!(job.request.take_news() && host.is_fd_readable());
        job.engine.join().unwrap();
    });
}

#[test]
fn a_waker_always_interrupts_a_poll_which_then_sees_what_came_before() {
    check(|| {
        let host = Host::new(Callback::Host);
        let sleeper = Sleeper::new(host.wait.clone());
        let waker = Waker::new(sleeper.clone());
        sleeper.occupy();
        let news = Plain::new();
        let written = news.clone();
        let other = thread::spawn(move || {
            written.add(1);
            waker.wake();
        });
        host.resume(&sleeper);
        while !sleeper.take_interruption() {
            host.wait_until_ready(1);
            host.resume(&sleeper);
        }
        assert_eq!(news.add(0), 1);
        other.join().unwrap();
    });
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
                let is_done = job.request.take_news();
                if is_done {
                    job.sleeper.vacate(Some(0));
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
        if !job.request.withdraw(move || inbox.post(Event::WorkEnded(1))) {
            assert_eq!(host.next_events(), [Event::WorkEnded(1)]);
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
    let by_waker = |wait| Waker::new(Sleeper::new(wait)).wake();
    let by_notify = |wait: Arc<WaitContext>| wait.fire_native_callback();
    for fire in [by_waker, by_notify] {
        check(move || {
            let argument = Plain::new();
            let host = Host::new(Callback::Native(callback, Arc::as_ptr(&argument) as usize));
            let wait = host.wait.clone();
            let other = thread::spawn(move || fire(wait));
            host.wait.close();
            let freed = argument.add(10);
            other.join().unwrap();
            assert_eq!(argument.add(0), freed);
        });
    }
}

#[test]
fn a_waker_that_is_dropped_unfired_does_not_leave_the_host_waiting() {
    check(|| {
        let host = Host::new(Callback::None);
        let sleeper = Sleeper::new(host.wait.clone());
        let waker = Waker::new(sleeper.clone());
        let other = thread::spawn(move || drop(waker));
        host.wait_until_ready(1);
        assert_eq!(host.readiness(1), Readiness::Poll);
        other.join().unwrap();
    });
}
