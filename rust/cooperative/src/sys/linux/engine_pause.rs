//! `ASYNC_pause_job` in a cooperative call.
//!
//! The call resumes according to what the engine did before it paused:
//!
//! - It set a wait fd: when the fd is readable, or at the callback.
//! - It set `ASYNC_STATUS_OK`: when it calls the context's callback, which is always set.
//! - It set `ASYNC_STATUS_EAGAIN` or `ASYNC_STATUS_ERR`, or did none of these: at once for the
//!   call's first eight such pauses, and then after 1 to 16 ms.
//!
//! Each call has its own wait context, whose cleanup routines run when the call returns. In a job
//! library, that is not the context of `job.wait`.
//!
//! No abort ends the pause. An engine cannot take a request back from its device, so after a failed
//! pause it would return while the device still writes to the stack. A cancelled job's caller
//! continues, and the body resumes once the device has answered. An ending Worker waits up to a
//! second for such jobs. A call that is never resumed keeps its stack and wait fds forever.

use std::time::{Duration, Instant};

use fermata_internal::Wake;
use libc::POLLIN;

use super::openssl::Signal;
use super::scope::Scope;
use super::wait::{Deadline, RECHECK};

/// This many retries are immediate. After that, the delay is a fraction of the time spent retrying.
const EAGER_TRIES: u32 = 8;
const DELAY_SHARE: u32 = 32;
const SHORTEST_DELAY: Duration = Duration::from_millis(1);

/// Pauses until the engine signals, or briefly if the engine may never signal.
pub(super) fn pause_for_engine(scope: &Scope) {
    let job = scope.openssl.job();
    let (mut has_paused, mut next_try) = (false, None);
    loop {
        let (signal, mut fds) = job.state().watch(|| scope.waker());
        let end = match signal {
            Signal::Given => break,
            Signal::Fd => Deadline::NEVER,
            Signal::Callback => scope.until_woken(Deadline::NEVER),
            Signal::None => *next_try.get_or_insert_with(|| time_to_try(scope)),
        };
        if end.has_passed() {
            break;
        }
        has_paused = true;
        match scope.wait_for_fds(&mut fds, end, Wake::All) {
            Ok(0) => {}
            Ok(_) if fds.iter().any(|it| it.revents & POLLIN != 0) => break,
            // An fd that is closed, or that cannot be watched, says nothing of the device.
            _ => {
                has_paused = scope.wait_for_fds(&mut [], time_to_try(scope), Wake::All).is_ok();
                break;
            }
        }
    }
    if !has_paused {
        scope.yield_to_loop();
    }
    job.state().resumed();
}

fn time_to_try(scope: &Scope) -> Deadline {
    let (call, now) = (&scope.openssl, Instant::now());
    let since = call.polling_since.get().unwrap_or(now);
    call.polling_since.set(Some(since));
    if call.polls.replace(call.polls.get().saturating_add(1)) < EAGER_TRIES {
        return Deadline::now();
    }
    Deadline::after(((now - since) / DELAY_SHARE).clamp(SHORTEST_DELAY, RECHECK))
}
