//! `ASYNC_pause_job` in a cooperative call.
//!
//! No abort ends it. An engine cannot take a request back from its device, and one whose pause failed
//! would return while the device still writes to the stack.

use std::time::{Duration, Instant};

use fermata_internal::Wake;
use libc::POLLIN;

use super::openssl::Signal;
use super::scope::Scope;
use super::wait::{Deadline, RECHECK};

/// This many of a call's tries come at once; then the delay is a share of the time spent trying.
const EAGER_TRIES: u32 = 8;
const DELAY_SHARE: u32 = 32;
const SHORTEST_DELAY: Duration = Duration::from_millis(1);

/// Pauses until the engine signals, or for a moment if it may not.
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
        scope.give_way();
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
