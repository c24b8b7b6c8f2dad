//! A *host* is one copy of the TypeScript package in one isolate, and everything that it owns.
//!
//! State belongs to a host, because a thread can run several isolates in turn, or two copies of the
//! package at once. Jobs that C starts use the pool of the thread's newest host.
//!
//! When its isolate ends, a host cancels its jobs, waits for offloaded work, and frees its stacks
//! and fds. Jobs that use JavaScript's memory are not resumed.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::rc::Rc;

use fermata_addon::{Registry, Value};
use fermata_core::sys::SignalFd;
use fermata_core::{Driver, thread};
use fermata_diagnostics::Observer;
use rustc_hash::FxHashMap;

use crate::event_loop::EventLoop;
use crate::failure::{Failure, Result};
use crate::functions::Libraries;
use crate::host_stacks::HostStacks;
use crate::last_resumed;
use crate::mailbox::{Mailbox, Shared};

/// What every export returns for a failure.
const FAILED: i32 = -1;

pub(crate) struct Host {
    /// Whether its isolate has ended, and its mailbox with it.
    has_ended: Cell<bool>,
    pub(crate) mailbox: Mailbox,
    pub(crate) driver: Driver,
    pub(crate) observer: Observer,
    pub(crate) wake_fds: RefCell<FxHashMap<i32, SignalFd>>,
    pub(crate) libraries: RefCell<Libraries>,
    pub(crate) stacks: Rc<HostStacks>,
}

#[inline(always)]
fn registry() -> &'static Registry<Host> {
    // SAFETY: a registry is one word in a cell, zero at first, and nothing else uses this word.
    unsafe { &*ptr::from_ref(&thread::embedder()[0]).cast() }
}

/// This thread's host with that number.
#[inline(always)]
pub(crate) fn find(id: u32) -> Option<&'static Host> {
    registry().find(id)
}

/// Runs one export: the single place where failures are reported and panics stop.
#[inline(always)]
pub(crate) fn call(id: u32, export: impl FnOnce(&'static Host) -> Result) -> i32 {
    let Some(host) = find(id) else { return FAILED };
    // Also before the call: a cleanup routine may make JavaScript resume a job whose slot has
    // closed.
    last_resumed::forget();
    let run = || export(host).unwrap_or_else(|failure| host.fail(failure));
    let result = catch_unwind(AssertUnwindSafe(run))
        .unwrap_or_else(|_| host.fail(Failure::new("INTERNAL", "the native library panicked")));
    last_resumed::forget();
    result
}

/// Declares exports that run on the calling thread's host. A [`failure::Failure`] or a panic
/// becomes -1, with `CODE:message` as the reply.
macro_rules! host_calls {
    ($($(#[$meta:meta])* fn $name:ident($host:ident $(, $arg:ident: $type:ty)* $(,)?) $body:block)*) => {
        fermata_addon::exports! {
            prefix "fermata_";
            $(
                $(#[$meta])*
                fn $name(host: u32 $(, $arg: $type)*) {
                    crate::host::call(host, #[inline(always)] |$host| $body)
                }
            )*
        }
    };
}
pub(crate) use host_calls;

impl Host {
    #[cold]
    fn fail(&self, failure: Failure) -> i32 {
        self.mailbox.reply(failure.0.into_bytes());
        FAILED
    }
}

/// Shuts down and frees this thread's hosts whose isolates have ended. A host with running
/// offloaded work is left for a later call, unless `may_block` is set.
fn clear_away(may_block: bool) {
    last_resumed::forget();
    let ended: Vec<&Host> = registry().hosts().filter(|host| host.has_ended.get()).collect();
    for host in ended.into_iter().filter(|host| host.driver.shut_down(may_block)) {
        // SAFETY: it has no isolate to call it.
        drop(unsafe { registry().remove(host.driver.id()) });
    }
}

fn end_isolate(id: u32, thread_ends_too: bool) {
    find(id).inspect(|host| host.has_ended.set(true));
    // The main thread's isolate also ends as the process exits, when nothing should be waited for
    // or run. If it was a `--watch` restart instead, the next host to open frees it.
    if !thread::is_main() {
        // Node joins a Worker's thread, and would block if that thread waited any later than this.
        clear_away(thread_ends_too);
        if registry().hosts().any(|host| host.has_ended.get()) {
            // This fails only once the thread-local has been dropped, and then `end_thread`
            // follows.
            let _ = LAST_CLEARING.try_with(|_| {});
        }
    }
}

/// Waits for the jobs of ended hosts, which may borrow thread-locals. Thread-locals are dropped
/// newest first, before [`end_thread`] runs. So this is itself a thread-local, created as late as
/// possible.
struct LastClearing;

thread_local!(static LAST_CLEARING: LastClearing = const { LastClearing });

impl Drop for LastClearing {
    fn drop(&mut self) {
        let _ = catch_unwind(|| clear_away(true));
    }
}

fn end_thread() {
    registry().hosts().for_each(|host| host.has_ended.set(true));
    clear_away(true);
}

fermata_addon::exports! {
    prefix "fermata_";

    /// Opens a host on this thread and returns its number, or a negated `errno`. The mailbox must
    /// stay where it is for as long as the host makes calls. `on_wake_up` begins a new slice.
    fn host_open(mailbox: *mut u8, len: u32, on_wake_up: Value, is_deno: u32) {
        let fits = |it: &NonNull<Shared>| it.is_aligned() && len as usize == size_of::<Shared>();
        let Some(shared) = NonNull::new(mailbox.cast()).filter(fits) else { return FAILED };
        // SAFETY: the mailbox is checked above, and `ffi/host.ts` keeps it and passes a function.
        let open = || unsafe { open(Mailbox::new(shared), on_wake_up, is_deno != 0) };
        catch_unwind(open).unwrap_or(FAILED)
    }
}

/// # Safety
/// `on_wake_up` must be a function, of the call that is being made.
unsafe fn open(mailbox: Mailbox, on_wake_up: Value, is_deno: bool) -> i32 {
    clear_away(false);
    // SAFETY: this function's safety contract includes the callee's.
    let Some(loop_waker) = (unsafe { fermata_addon::LoopWaker::new(on_wake_up) }) else {
        return FAILED;
    };
    let driver = Driver::new(Box::new(EventLoop { loop_waker, is_deno }));
    let (observer, driver) = match driver.and_then(|it| Ok((Observer::new(&it)?, it))) {
        Ok(opened) => opened,
        Err(error) => return -error.raw_os_error().unwrap_or(1),
    };
    // Deno may give a thread another isolate.
    let (id, thread_ends_too) = (driver.id(), !is_deno);
    // SAFETY: as above.
    if !unsafe { on_wake_up.at_isolate_end(move || end_isolate(id, thread_ends_too)) } {
        return FAILED;
    }
    thread::at_exit(end_thread);
    let host = Host {
        has_ended: Cell::new(false),
        mailbox,
        driver,
        observer,
        wake_fds: RefCell::default(),
        libraries: RefCell::default(),
        stacks: Rc::default(),
    };
    registry().insert(id, host);
    id as i32
}
