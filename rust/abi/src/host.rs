//! One copy of the TypeScript package on one thread, and all that it has handles to.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::Arc;

use fermata_core::stack::Allocator;
use fermata_core::sys::SignalFd;
use fermata_core::{Inbox, Pool, WaitContext, thread};
use rustc_hash::FxHashMap;

use crate::failure::{Failure, Result};
use crate::handles::Handles;
use crate::jobs::PausedJob;
use crate::libraries::Libraries;
use crate::mailbox::{Mailbox, Shared};
use crate::stacks::HostStacks;
use crate::{host_calls, last_resumed};

/// What every export returns for a failure.
const FAILED: i32 = -1;

pub(crate) struct Host {
    /// Also the number of its inbox.
    id: u32,
    /// The thread's next older host.
    older: Option<&'static Host>,
    pub(crate) mailbox: Mailbox,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) pool: Rc<Pool>,
    pub(crate) jobs: RefCell<Handles<PausedJob>>,
    pub(crate) contexts: RefCell<FxHashMap<u32, Arc<WaitContext>>>,
    pub(crate) last_context: Cell<u32>,
    pub(crate) wake_fds: RefCell<FxHashMap<i32, SignalFd>>,
    pub(crate) libraries: RefCell<Libraries>,
    pub(crate) stacks: Rc<HostStacks>,
}

/// The head of this thread's list of hosts.
#[inline(always)]
fn newest() -> Option<&'static Host> {
    // SAFETY: only `set_newest` writes the word, and a host leaves the list before it is freed.
    unsafe { (thread::embedder()[0].get() as *const Host).as_ref() }
}

fn set_newest(host: Option<&'static Host>) {
    thread::embedder()[0].set(host.map_or(ptr::null(), ptr::from_ref) as usize);
}

/// This thread's host with that number.
#[inline(always)]
pub(crate) fn find(id: u32) -> Option<&'static Host> {
    std::iter::successors(newest(), |host| host.older).find(|host| host.id == id)
}

/// Runs one export: the single place where failures are reported and panics stop.
#[inline(always)]
pub(crate) fn call(id: u32, export: impl FnOnce(&'static Host) -> Result) -> i32 {
    let Some(host) = find(id) else { return FAILED };
    let run = || export(host).unwrap_or_else(|failure| host.fail(failure));
    catch_unwind(AssertUnwindSafe(run))
        .unwrap_or_else(|_| host.fail(Failure::new("INTERNAL", "the native library panicked")))
}

impl Host {
    #[cold]
    fn fail(&self, failure: Failure) -> i32 {
        self.mailbox.reply(failure.0.into_bytes());
        FAILED
    }

    /// Runs when the thread ends. JavaScript is gone by then, and the mailbox with it.
    fn shut_down(self) {
        let resumable = !matches!(self.pool.allocator(), Allocator::Host);
        last_resumed::forget();
        self.jobs.take().into_values().for_each(|job| job.shut_down(resumable));
        self.contexts.take().values().for_each(|context| context.close());
    }
}

/// Writes the library's version, and returns its length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fermata_version(out: *mut u8, capacity: u32) -> i32 {
    let version = env!("CARGO_PKG_VERSION").as_bytes();
    let len = version.len().min(capacity as usize);
    // SAFETY: by the crate's contract the buffer has `capacity` bytes.
    unsafe { out.copy_from_nonoverlapping(version.as_ptr(), len) };
    len as i32
}

/// Opens a host on this thread and returns its number, or a negated `errno`.
/// The mailbox must stay where it is for as long as the host makes calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fermata_host_open(mailbox: *mut u8, len: u32) -> i32 {
    let shared = NonNull::new(mailbox.cast::<Shared>());
    let Some(shared) = shared.filter(|it| it.is_aligned() && len as usize == size_of::<Shared>())
    else {
        return FAILED;
    };
    let inbox = match Inbox::new() {
        Ok(inbox) => inbox,
        Err(error) => return -error.raw_os_error().unwrap_or(1),
    };
    let id = inbox.id();
    let host = Box::into_raw(Box::new(Host {
        id,
        older: newest(),
        // SAFETY: it is checked above, and the caller keeps it.
        mailbox: unsafe { Mailbox::new(shared) },
        inbox,
        pool: thread::new_pool(),
        jobs: RefCell::default(),
        contexts: RefCell::default(),
        last_context: Cell::new(0),
        wake_fds: RefCell::default(),
        libraries: RefCell::default(),
        stacks: Rc::default(),
    }));
    // SAFETY: the host lives until the hook below takes it off the list.
    set_newest(Some(unsafe { &*host }));
    thread::at_exit(move || {
        // SAFETY: hooks run once, newest first, so no other host points to this one any more.
        let host = unsafe { Box::from_raw(host) };
        set_newest(host.older);
        host.shut_down();
    });
    id as i32
}

host_calls! {
    /// Copies out the last reply.
    fn fermata_reply_take(host, out: *mut u8, len: u32) {
        let reply = host.mailbox.take_reply();
        let len = reply.len().min(len as usize);
        if len > 0 {
            // SAFETY: by the crate's contract the buffer has at least `len` bytes.
            unsafe { out.copy_from_nonoverlapping(reply.as_ptr(), len) };
        }
        Ok(0)
    }
}
