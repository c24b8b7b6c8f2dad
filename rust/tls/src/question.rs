//! Questions from a handshake to TypeScript, which cannot run on the fiber.
//!
//! The job leaves its question and pauses, and TypeScript takes it as soon as `resume` returns.
//! TypeScript leaves the answer just before it resumes that job. So one cell per thread serves any
//! number of paused jobs.

use std::cell::Cell;

use fermata_extension::pause;

use crate::failure::Result;

/// The first byte of a question, as `ffi/tls/library.ts` numbers them.
#[derive(Clone, Copy)]
pub(crate) enum Topic {
    /// The scheme's number, big-endian, and the message. The answer is the signature.
    Signature = 1,
    /// The client's hello in JSON. The answer is an identity's handle, or 0 for the default.
    Identity = 2,
}

thread_local! {
    pub(crate) static QUESTION: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
    pub(crate) static ANSWER: Cell<Option<Vec<u8>>> = const { Cell::new(None) };
}

pub(crate) fn ask(topic: Topic, parts: &[&[u8]]) -> Result<Vec<u8>> {
    QUESTION.set([&[topic as u8], &parts.concat()[..]].concat());
    loop {
        pause()?;
        if let Some(answer) = ANSWER.take() {
            return Ok(answer);
        }
    }
}
