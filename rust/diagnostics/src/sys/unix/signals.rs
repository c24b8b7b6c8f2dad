//! Catches one signal, and tells a thread of each arrival through a socket.

use std::ffi::c_int;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::{mem, ptr};

use super::errno::{self, check};

const NAMES: [(&str, c_int); 4] = [
    ("SIGUSR1", libc::SIGUSR1),
    ("SIGUSR2", libc::SIGUSR2),
    ("SIGQUIT", libc::SIGQUIT),
    ("SIGHUP", libc::SIGHUP),
];

static SENDER: AtomicI32 = AtomicI32::new(-1);

/// Once it has caught a signal it must never be dropped, since a handler may be using its socket.
pub(crate) struct Signals {
    sender: UnixStream,
    /// The caught signal, with its previous action.
    caught: Option<(&'static str, c_int, libc::sigaction)>,
}

impl Signals {
    /// Also returns a function that waits for the next signal, and returns false on failure.
    pub(crate) fn new() -> io::Result<(Self, impl FnMut() -> bool + Send)> {
        let (sender, mut receiver) = UnixStream::pair()?;
        sender.set_nonblocking(true)?;
        let next = move || loop {
            match receiver.read(&mut [0; 256]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome.is_ok_and(|count| count > 0),
            }
        };
        Ok((Self { sender, caught: None }, next))
    }

    pub(crate) fn caught(&self) -> Option<&'static str> {
        self.caught.as_ref().map(|(name, ..)| *name)
    }

    pub(crate) fn catch(&mut self, name: Option<&str>) -> io::Result<()> {
        let find = |name| {
            NAMES.into_iter().find(|it| it.0 == name).ok_or_else(|| {
                let known = NAMES.map(|(name, _)| name).join(", ");
                let message = format!("it must be one of {known}, not {name:?}");
                io::Error::new(io::ErrorKind::InvalidInput, message)
            })
        };
        let wanted = name.map(find).transpose()?;
        SENDER.store(self.sender.as_raw_fd(), SeqCst);
        // SAFETY: all zeros is a valid `sigaction`, and the handler's library is never unloaded.
        unsafe {
            let (mut ours, mut before): (libc::sigaction, libc::sigaction) = mem::zeroed();
            ours.sa_sigaction = on_signal as *const () as usize;
            ours.sa_flags = libc::SA_RESTART | libc::SA_ONSTACK;
            // Keep a handler that the program has installed since.
            if let Some((_, signal, earlier)) = self.caught.take() {
                check(libc::sigaction(signal, ptr::null(), &mut before))?;
                if before.sa_sigaction == ours.sa_sigaction {
                    check(libc::sigaction(signal, &earlier, ptr::null_mut()))?;
                }
            }
            if let Some((name, signal)) = wanted {
                check(libc::sigaction(signal, &ours, &mut before))?;
                self.caught = Some((name, signal, before));
            }
        }
        Ok(())
    }
}

extern "C" fn on_signal(_: c_int) {
    let sender: RawFd = SENDER.load(SeqCst);
    // SAFETY: the pointer is to a byte. If the socket is full, a dump is due anyway.
    errno::preserving(|| _ = unsafe { libc::write(sender, [0_u8].as_ptr().cast(), 1) });
}
