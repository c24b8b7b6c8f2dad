//! Errors on their way to TypeScript.

use std::sync::Arc;
use std::{fmt, io};

use fermata_extension::Stopped;
use rustls::{Error, OtherError};

pub(crate) type Result<T> = std::result::Result<T, Failure>;

/// A `FermataErrorCode` and a message, which cross as `code:message`.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    code: &'static str,
    message: String,
}

impl Failure {
    #[cold]
    pub(crate) fn new(code: &'static str, message: impl fmt::Display) -> Self {
        Self { code, message: message.to_string() }
    }

    /// For errors that TypeScript's checks should have prevented.
    pub(crate) fn internal(message: impl fmt::Display) -> Self {
        Self::new("INTERNAL", message)
    }

    /// The same message under another code.
    pub(crate) fn recoded(self, code: &'static str) -> Self {
        Self { code, ..self }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.code, self.message)
    }
}

impl std::error::Error for Failure {}

/// Lets a signer's failure pass through rustls unchanged.
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Other(OtherError(Arc::new(failure)))
    }
}

impl From<Stopped> for Failure {
    fn from(stopped: Stopped) -> Self {
        match stopped {
            Stopped::Cancelled => Self::new("CANCELLED", stopped),
            Stopped::EngineFailed => Self::new("ENGINE_FAILED", stopped),
        }
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        Self::internal(error)
    }
}

impl From<der::Error> for Failure {
    fn from(error: der::Error) -> Self {
        Self::internal(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new("OUT_OF_RESOURCES", error)
    }
}
