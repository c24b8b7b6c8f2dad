//! `<openssl/async.h>`, by which a cooperative call is an ASYNC job.
//!
//! libcrypto's own jobs take precedence: inside one, and for its contexts, each hook makes the
//! plain call. A device's thread also uses a context, so these hooks run on every thread.

#![allow(non_snake_case, unused_imports, clippy::unused_unit, reason = "of the macro's making")]

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;

use fermata_extension::block_pause;
use fermata_extension::sys::api;
use fermata_internal::WaitFd;

use crate::sys::system::engine_pause::pause_for_engine;
use crate::sys::system::hook::hooks;
use crate::sys::system::openssl::{Callback, Cleanup, Job};
use crate::sys::system::own_code;
use crate::sys::system::scope::{self, Scope};

type Opaque = *const c_void;
/// A place for a result, which the caller may leave out.
type Out<T> = Option<NonNull<T>>;

hooks! {
    if scope::is_live;

    fn ASYNC_get_current_job() -> Opaque {
        in_call(|scope| Some(scope.openssl.job().as_ptr()))
    }

    fn ASYNC_pause_job() -> c_int {
        // As in libcrypto, a pause that is blocked succeeds at once.
        in_call(|scope| {
            let pause = || {
                pause_for_engine(scope);
                Some(1)
            };
            scope.pausing(pause).or(Some(1))
        })
    }

    fn ASYNC_block_pause() -> () {
        in_call(|scope| {
            scope.openssl.blocks.set(scope.openssl.blocks.get().checked_add(1)?);
            (api().block_pause)();
            Some(())
        })
    }

    fn ASYNC_unblock_pause() -> () {
        in_call(|scope| {
            scope.openssl.blocks.set(scope.openssl.blocks.get().checked_sub(1)?);
            // SAFETY: it is a block of `ASYNC_block_pause`.
            unsafe { (api().unblock_pause)() };
            Some(())
        })
    }

    /// libcrypto has one current job for each thread, so no other call may run during one.
    fn ASYNC_start_job(
        job: Opaque, wait: Opaque, result: Opaque, body: Opaque, arguments: Opaque, size: usize
    ) -> c_int {
        let _block = in_call(|_| Some(block_pause()))?;
        // SAFETY: it is the library's own call.
        Some(unsafe { ASYNC_start_job::plain(job, wait, result, body, arguments, size) })
    }

    fn ASYNC_get_wait_ctx(job: Opaque) -> Opaque {
        // SAFETY: here and below, the library passes a job or a context, and writable places.
        unsafe { Job::from_ptr(job) }.map(Job::as_ptr)
    }

    /// The context is the call's, and ends with it.
    fn ASYNC_WAIT_CTX_free(wait: Opaque) -> () {
        // SAFETY: as above.
        unsafe { Job::from_ptr(wait) }.map(drop)
    }

    fn ASYNC_WAIT_CTX_set_wait_fd(
        wait: Opaque, key: usize, fd: c_int, data: usize, cleanup: Cleanup
    ) -> c_int {
        // SAFETY: as above.
        unsafe { Job::from_ptr(wait) }?.state().fds.add(WaitFd { key, fd, data, owner: cleanup });
        Some(1)
    }

    fn ASYNC_WAIT_CTX_get_fd(wait: Opaque, key: usize, fd: Out<c_int>, data: Out<usize>) -> c_int {
        // SAFETY: as above.
        unsafe {
            let entry = Job::from_ptr(wait)?.state().fds.live().find(|it| it.key == key).copied();
            Some(entry.map(|entry| (put(fd, entry.fd), put(data, entry.data))).is_some().into())
        }
    }

    fn ASYNC_WAIT_CTX_get_all_fds(wait: Opaque, fds: Out<c_int>, count: Out<usize>) -> c_int {
        // SAFETY: as above.
        unsafe {
            let all: Vec<_> = Job::from_ptr(wait)?.state().fds.live().map(|it| it.fd).collect();
            put_list(&all, fds, count);
        }
        Some(1)
    }

    fn ASYNC_WAIT_CTX_get_changed_fds(
        wait: Opaque, added: Out<c_int>, adds: Out<usize>, removed: Out<c_int>, removals: Out<usize>
    ) -> c_int {
        // SAFETY: as above.
        unsafe {
            let changes = Job::from_ptr(wait)?.state().fds.changes();
            put_list(&changes.0, added, adds);
            put_list(&changes.1, removed, removals);
        }
        Some(1)
    }

    fn ASYNC_WAIT_CTX_clear_fd(wait: Opaque, key: usize) -> c_int {
        // SAFETY: as above.
        Some(unsafe { Job::from_ptr(wait) }?.state().fds.clear(key).is_some().into())
    }

    fn ASYNC_WAIT_CTX_set_callback(wait: Opaque, callback: Callback, argument: usize) -> c_int {
        // SAFETY: as above.
        unsafe { Job::from_ptr(wait) }?.state().callback = (callback, argument);
        Some(1)
    }

    fn ASYNC_WAIT_CTX_get_callback(
        wait: Opaque, callback: Out<Callback>, argument: Out<usize>
    ) -> c_int {
        // SAFETY: as above.
        unsafe {
            let set = Job::from_ptr(wait)?.state().give_callback();
            Some(set.0.map(|_| (put(callback, set.0), put(argument, set.1))).is_some().into())
        }
    }

    fn ASYNC_WAIT_CTX_set_status(wait: Opaque, status: c_int) -> c_int {
        // SAFETY: as above.
        unsafe { Job::from_ptr(wait) }?.state().set_status(status);
        Some(1)
    }

    fn ASYNC_WAIT_CTX_get_status(wait: Opaque) -> c_int {
        // SAFETY: as above.
        Some(unsafe { Job::from_ptr(wait) }?.state().status())
    }
}

/// Runs `action` in a cooperative call, unless that is inside a job of libcrypto's.
fn in_call<T>(action: impl FnOnce(&Scope) -> Option<T>) -> Option<T> {
    (!own_code::is_child()).then_some(())?;
    Scope::with(|scope| {
        // SAFETY: it takes nothing, and libcrypto's hooks become active together.
        unsafe { ASYNC_get_current_job::plain() }.is_null().then(|| action(scope))?
    })
}

/// # Safety
/// The place must be writable.
unsafe fn put<T>(place: Out<T>, value: T) {
    if let Some(place) = place {
        // SAFETY: the caller vouches for it.
        unsafe { place.write(value) };
    }
}

/// # Safety
/// The count must be writable, and the array must have room for the list.
unsafe fn put_list(list: &[c_int], array: Out<c_int>, count: Out<usize>) {
    // SAFETY: the caller vouches for both.
    unsafe {
        put(count, list.len());
        array.inspect(|it| it.as_ptr().copy_from_nonoverlapping(list.as_ptr(), list.len()));
    }
}
