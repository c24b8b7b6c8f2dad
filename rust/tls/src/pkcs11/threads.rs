//! The threads that call modules. They are outside the core's pool, and never end, because an
//! ending thread would run the destructors of a module's thread-local state, which may have been
//! finalised by then.

use std::sync::Mutex;
use std::sync::mpsc::{self, Sender};
use std::{io, thread};

use super::lock;

/// Modules are written for a main thread's stack.
const STACK_SIZE: usize = 8 << 20;

type Work = Box<dyn FnOnce() + Send>;

/// The threads whose keys have been closed.
static SPARE: Mutex<Vec<Sender<Work>>> = Mutex::new(Vec::new());

/// Gives `work` a spare thread, or else a new one.
pub(super) fn start(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let spare = lock(&SPARE).pop();
    let thread = spare.map_or_else(spawn, Ok)?;
    thread.send(Box::new(work)).map_err(|_| io::Error::other("a token's thread has ended"))
}

fn spawn() -> io::Result<Sender<Work>> {
    let (sender, receiver) = mpsc::channel::<Work>();
    let own = sender.clone();
    thread::Builder::new().name("fermata-token".into()).stack_size(STACK_SIZE).spawn(
        move || {
            for work in receiver {
                work();
                lock(&SPARE).push(own.clone());
            }
        },
    )?;
    Ok(sender)
}
