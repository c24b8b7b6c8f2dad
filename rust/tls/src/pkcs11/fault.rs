//! A token's errors, and which of them a new session may cure.

use std::fmt::Display;

use cryptoki::error::RvError;

use crate::explain::words;
use crate::failure::Failure;

/// How often an error must come back, while other calls work, to count as permanent.
const CONFIRMATIONS: usize = 2;

pub(super) type Result<T> = std::result::Result<T, Fault>;

pub(super) struct Fault {
    pub(super) code: &'static str,
    pub(super) message: String,
    /// What the module returned, if the fault came from the module.
    pub(super) answer: Option<RvError>,
    /// Whether the token or its session is lost, so that a retry may work.
    pub(super) is_loss: bool,
}

impl Fault {
    pub(super) fn lasting(code: &'static str, message: impl Display) -> Self {
        Self { code, message: message.to_string(), answer: None, is_loss: false }
    }

    pub(super) fn loss(code: &'static str, message: impl Display) -> Self {
        Self { is_loss: true, ..Self::lasting(code, message) }
    }

    pub(super) fn answered(function: &str, answer: RvError) -> Self {
        use RvError::*;
        let is_loss = matches!(
            answer,
            SessionHandleInvalid
                | SessionClosed
                | SessionCount
                | UserNotLoggedIn
                | ObjectHandleInvalid
                | KeyHandleInvalid
                | OperationActive
                | SlotIdInvalid
                | TokenNotPresent
                | TokenNotRecognized
                | DeviceRemoved
                | DeviceError
                | DeviceMemory
                | HostMemory
                | FunctionFailed
                | GeneralError
                | CryptokiNotInitialized
                | VendorDefined(_)
        );
        let message = format!("the token answered {function} with {}", name_of(answer));
        Self { code: "TOKEN_FAILED", message, answer: Some(answer), is_loss }
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::new(fault.code, fault.message)
    }
}

/// Some tokens return the same vague error for an unsupported operation and a transient failure.
/// This repeats an `attempt` that has failed, each time after a `control` that is known to work. It
/// is `None` if only the attempt keeps failing, and an error if the control fails too.
pub(super) fn retry_with_control<T>(
    mut attempt: impl FnMut() -> Result<Option<T>>,
    control: impl Fn() -> Result<()>,
) -> Result<Option<T>> {
    for _ in 0..CONFIRMATIONS {
        control()?;
        if let Some(value) = attempt()? {
            return Ok(Some(value));
        }
    }
    control().map(|()| None)
}

/// The error's name, as the standard and vendors' manuals write it.
pub(super) fn name_of(value: RvError) -> String {
    match value {
        RvError::VendorDefined(number) => format!("its vendor's error {number:#x}"),
        _ => format!("CKR_{}", words(value, '_').to_uppercase()),
    }
}
