//! A callback's arguments on their way to its handler, and the handler's answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::isolate::Isolate;
use crate::mailbox::{ABANDON, TAIL_CALL, VALUE};
use crate::types::callee::Callee;
use crate::types::signature::Signature;

/// One firing of a callback, on its way to the event loop.
pub(crate) struct Question {
    /// TypeScript's number for the callback.
    pub(crate) number: u32,
    pub(crate) signature: &'static Signature,
    /// Whether the callback has been freed since, so that its number may be another's.
    pub(crate) is_closed: Arc<AtomicBool>,
    pub(crate) packed: Vec<u64>,
}

/// A handler's answer to C.
pub(crate) enum Answer {
    Nothing,
    Value(Vec<u64>),
    TailCall(Callee, Vec<u64>),
    /// Memory that C uses is gone, so C must not resume.
    Abandon,
}

impl Question {
    pub(crate) fn has_handler(&self) -> bool {
        !self.is_closed.load(Ordering::Relaxed)
    }
}

impl Answer {
    /// Takes the answer from the mailbox, for a callback of this signature.
    pub(crate) fn take(isolate: &Isolate, signature: &Signature) -> Self {
        let mailbox = isolate.mailbox;
        match mailbox.answer.take() {
            VALUE => Self::Value(mailbox.to_vec(signature.result_words())),
            TAIL_CALL => isolate.callee().map_or(Self::Nothing, |callee| {
                Self::TailCall(callee, mailbox.to_vec(callee.signature.argument_words))
            }),
            ABANDON => Self::Abandon,
            _ => Self::Nothing,
        }
    }
}
