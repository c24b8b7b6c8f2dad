//! One key's threads, each of which signs in one token session at a time.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};

use fermata_extension::{EngineStatus, WaitContext, Waker, pause};
use fermata_internal::internal;

use super::access::Access;
use super::{lock, threads};
use crate::failure::{Failure, Result};

pub(super) struct Pool(Arc<Shared>);

struct Shared {
    access: Access,
    queue: Mutex<Queue>,
    has_news: Condvar,
}

#[derive(Default)]
struct Queue {
    /// Each task is owned by its job, and is dropped if the job is cancelled.
    tasks: VecDeque<Weak<dyn Task>>,
    threads: usize,
    idle: usize,
    limit: usize,
    is_closed: bool,
}

impl Pool {
    pub(super) fn new(access: Access, limit: usize) -> Self {
        let queue = Mutex::new(Queue { limit, ..Queue::default() });
        Self(Arc::new(Shared { access, queue, has_news: Condvar::new() }))
    }

    pub(super) fn limit_to(&self, sessions: usize) {
        let mut queue = lock(&self.0.queue);
        queue.limit = queue.limit.min(sessions).max(1);
    }

    /// Pauses the job while one of the threads does `work`.
    pub(super) fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Access) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let waker = Waker::current();
        let waker = waker.ok_or_else(|| Failure::new("OUT_OF_RESOURCES", "no fd is free"))?;
        let task =
            Arc::new(Work { work: Mutex::new(Some(work)), outcome: Mutex::new(None), waker });
        let set_status = |status| WaitContext::with(|wait| wait.set_status(status));
        set_status(EngineStatus::Ok);
        self.submit(Arc::downgrade(&task) as _)?;
        loop {
            pause()?;
            if let Some(outcome) = lock(&task.outcome).take() {
                set_status(EngineStatus::Unsupported);
                return outcome;
            }
        }
    }

    /// Fails the tasks that have not started, and releases the threads.
    pub(super) fn close(&self) {
        let tasks = {
            let mut queue = lock(&self.0.queue);
            queue.is_closed = true;
            std::mem::take(&mut queue.tasks)
        };
        self.0.has_news.notify_all();
        tasks.iter().filter_map(Weak::upgrade).for_each(|task| task.run(None));
    }

    fn submit(&self, task: Weak<dyn Task>) -> Result<()> {
        let mut queue = lock(&self.0.queue);
        if queue.is_closed {
            return Err(closed());
        }
        // While the token hangs, nothing else would remove the tasks of cancelled handshakes.
        while queue.tasks.front().is_some_and(|it| it.strong_count() == 0) {
            queue.tasks.pop_front();
        }
        if queue.idle <= queue.tasks.len() && queue.threads < queue.limit {
            let shared = self.0.clone();
            match threads::start(move || shared.work()) {
                Ok(()) => queue.threads += 1,
                Err(error) if queue.threads == 0 => return Err(error.into()),
                Err(_) => {}
            }
        }
        queue.tasks.push_back(task);
        drop(queue);
        self.0.has_news.notify_one();
        Ok(())
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.close();
    }
}

impl Shared {
    fn work(&self) {
        while let Some(task) = self.next() {
            unless_exiting(|| task.run(Some(&self.access)));
        }
        unless_exiting(|| self.access.close_idle_sessions());
    }

    /// `None` once the pool is closed.
    fn next(&self) -> Option<Arc<dyn Task>> {
        let mut queue = lock(&self.queue);
        while !queue.is_closed {
            if let Some(task) =
                std::iter::from_fn(|| queue.tasks.pop_front()).find_map(|it| it.upgrade())
            {
                return Some(task);
            }
            queue.idle += 1;
            queue = self.has_news.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.idle -= 1;
        }
        None
    }
}

trait Task: Send + Sync {
    /// Does the work, or fails it if `access` is `None`, and wakes the job.
    fn run(&self, access: Option<&Access>);
}

struct Work<F, T> {
    work: Mutex<Option<F>>,
    outcome: Mutex<Option<Result<T>>>,
    waker: Waker,
}

impl<T: Send, F: FnOnce(&Access) -> Result<T> + Send> Task for Work<F, T> {
    fn run(&self, access: Option<&Access>) {
        let outcome = match lock(&self.work).take().zip(access) {
            Some((work, access)) => catch_unwind(AssertUnwindSafe(|| work(access)))
                .unwrap_or_else(|_| Err(Failure::internal("the PKCS #11 binding panicked"))),
            None => Err(closed()),
        };
        *lock(&self.outcome) = Some(outcome);
        self.waker.wake();
    }
}

/// Runs `work`, which calls a module and must not unwind, unless the process is exiting.
fn unless_exiting(work: impl FnOnce()) {
    if (internal().delay_exit)() {
        work();
        (internal().allow_exit)();
    }
}

fn closed() -> Failure {
    Failure::new("CLOSED", "the PKCS #11 key is closed")
}
