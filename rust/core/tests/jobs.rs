//! Jobs, pools and the engine, with no host.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;

use fermata_core::driver::{Progress, Report, Start, Wait};
use fermata_core::{
    Body, Driver, Error, Job, Launch, LoopWaker, MAX_REFUSED_PAUSES, Pool, PoolLimits, Step,
    current, engine,
};

fn launch(body: Body, args: &[u8]) -> Launch<'_> {
    Launch { body, args, wait: None, stack_size: None, counted: true, blocked: false }
}

fn try_job(body: Body, args: &[u8]) -> Result<Job, Error> {
    // SAFETY: each body below reads no more arguments than its test passes.
    unsafe { Job::new(Pool::current(), launch(body, args)) }
}

fn paused(body: Body, args: &[u8]) -> Job {
    let job = try_job(body, args).unwrap();
    assert_eq!(job.resume(), Step::Paused);
    job
}

/// Pauses once at each level on the way down, and adds up the levels on the way back.
extern "C" fn triangle(args: *mut c_void) -> c_int {
    fn descend(level: c_int) -> c_int {
        if level == 0 || !current::pause() {
            0
        } else {
            std::hint::black_box(level) + descend(level - 1)
        }
    }
    // SAFETY: the tests pass one byte.
    descend(unsafe { *args.cast::<u8>() }.into())
}

#[test]
fn interleaved_jobs_keep_their_own_frames() {
    let jobs: Vec<Job> = (1..=100).map(|depth| paused(triangle, &[depth])).collect();
    while jobs.iter().filter(|job| job.resume() == Step::Paused).count() > 0 {}
    let expected: Vec<c_int> = (1..=100).map(|depth| depth * (depth + 1) / 2).collect();
    assert_eq!(jobs.iter().map(Job::result).collect::<Vec<_>>(), expected);
}

#[test]
fn a_full_pool_refuses_until_a_job_ends() {
    Pool::current().init(PoolLimits { max_size: 1, ..PoolLimits::default() }).unwrap();
    let first = paused(triangle, &[1]);
    assert!(matches!(try_job(triangle, &[1]), Err(Error::NoJobs)));
    assert!(matches!(Pool::current().cleanup(), Err(Error::JobsOutstanding(1))));
    assert_eq!(first.cancel(|| {}), Step::Finished);
    drop(first);
    assert_eq!(paused(triangle, &[1]).resume(), Step::Finished);
    assert_eq!(Pool::current().stats().idle, 1);
}

#[test]
fn a_job_that_ignores_refusals_is_abandoned_and_never_unwound() {
    static REFUSALS: AtomicUsize = AtomicUsize::new(0);
    struct MustNotDrop;
    impl Drop for MustNotDrop {
        fn drop(&mut self) {
            std::process::abort();
        }
    }
    extern "C" fn stubborn(_: *mut c_void) -> c_int {
        let _frame = MustNotDrop;
        loop {
            REFUSALS.fetch_add((!current::pause()).into(), SeqCst);
        }
    }
    std::thread::spawn(|| {
        assert_eq!(paused(stubborn, &[]).cancel(|| {}), Step::Abandoned);
        assert_eq!(Pool::current().stats().abandoned, 1);
    })
    .join()
    .unwrap();
    // The pause that it was in is refused too.
    assert_eq!(REFUSALS.load(SeqCst), MAX_REFUSED_PAUSES as usize + 1);
}

#[test]
fn stacks_that_are_freed_out_of_order_leave_few_mappings() {
    let mappings = || std::fs::read_to_string("/proc/self/maps").unwrap().lines().count();
    let jobs: Vec<Job> = (0..4000).map(|_| paused(triangle, &[1])).collect();
    let before = mappings();
    let (evens, odds): (Vec<_>, Vec<_>) =
        jobs.into_iter().enumerate().partition(|it| it.0 % 2 == 0);
    evens.into_iter().for_each(|(_, job)| assert_eq!(job.resume(), Step::Finished));
    assert!(mappings() < before + 300);
    odds.into_iter().for_each(|(_, job)| assert_eq!(job.resume(), Step::Finished));
}

#[test]
fn a_cancelled_job_keeps_its_stack_until_its_work_ends() {
    static STARTED: AtomicBool = AtomicBool::new(false);
    static MAY_END: AtomicBool = AtomicBool::new(false);
    unsafe extern "C" fn work(on_stack: *mut c_void) {
        STARTED.store(true, SeqCst);
        while !MAY_END.load(SeqCst) {
            std::thread::yield_now();
        }
        // SAFETY: it is the integer below.
        unsafe { *on_stack.cast::<c_int>() = 5 };
    }
    extern "C" fn body(_: *mut c_void) -> c_int {
        let mut on_stack: c_int = 0;
        // SAFETY: the integer outlives the call.
        let is_done = unsafe { engine::offload(work, (&raw mut on_stack).cast()) };
        if is_done { -1 } else { on_stack }
    }

    let job = paused(body, &[]);
    while !STARTED.load(SeqCst) {
        std::thread::yield_now();
    }
    let (sender, ended) = mpsc::channel();
    assert_eq!(job.cancel(move || sender.send(()).unwrap()), Step::Paused);
    MAY_END.store(true, SeqCst);
    ended.recv().unwrap();
    assert_eq!((job.cancel(|| {}), job.result()), (Step::Finished, 5));
}

#[test]
fn a_host_hears_of_a_wake_up_from_another_thread() {
    extern "C" fn body(_: *mut c_void) -> c_int {
        let waker = current::waker().unwrap().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| waker.wake());
            current::pause().into()
        })
    }

    struct EventLoop(mpsc::Sender<()>);
    impl LoopWaker for EventLoop {
        fn wake(&self) {
            self.0.send(()).unwrap();
        }
        fn keep_alive(&self, _: bool) {}
    }

    let (loop_waker, wake_ups) = mpsc::channel();
    let driver = Driver::new(Box::new(EventLoop(loop_waker))).unwrap();
    let start = Start { is_driven: true, wait: Some(Wait::Finish), ..Start::default() };
    // SAFETY: the body takes no arguments, and the driver stays where it is.
    let Ok(Progress::Paused(slot)) = (unsafe { driver.start(launch(body, &[]), start) }) else {
        panic!("the job did not pause")
    };
    while !driver.turn(false, |report| assert_eq!(report, Report::Ready(slot))) {
        wake_ups.recv().unwrap();
        driver.begin_slice();
    }
    assert_eq!(driver.finish(slot).unwrap().result, 1);
    assert_eq!(Pool::current().stats().wait_contexts, 0);
}
