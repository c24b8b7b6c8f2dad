//! A token's errors, and which of them a new session may cure.

use cryptoki::error::{Error, RvError};

use crate::explain::words;
use crate::failure::Failure;

pub(super) type Result<T> = std::result::Result<T, Fault>;

pub(super) struct Fault {
    pub(super) failure: Failure,
    /// Whether the token or its session has gone, and may be back.
    pub(super) is_loss: bool,
}

impl Fault {
    pub(super) fn lasting(code: &'static str, message: impl std::fmt::Display) -> Self {
        Self { failure: Failure::new(code, message), is_loss: false }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let Error::Pkcs11(value, function) = error else {
            return Self::lasting("TOKEN_FAILED", format_args!("the module failed: {error}"));
        };
        use RvError::*;
        let is_loss = matches!(
            value,
            SessionHandleInvalid
                | SessionClosed
                | UserNotLoggedIn
                | ObjectHandleInvalid
                | KeyHandleInvalid
                | OperationActive
                | SlotIdInvalid
                | TokenNotPresent
                | TokenNotRecognized
                | DeviceRemoved
                | DeviceError
                | FunctionFailed
                | GeneralError
                | CryptokiNotInitialized
                | VendorDefined(_)
        );
        let message = format!("the token answered C_{function:?} with {}", name_of(value));
        Self { failure: Failure::new("TOKEN_FAILED", message), is_loss }
    }
}

/// As the standard and the vendors' manuals write it.
pub(super) fn name_of(value: RvError) -> String {
    match value {
        RvError::VendorDefined(number) => format!("its vendor's error {number:#x}"),
        _ => format!("CKR_{}", words(value, '_').to_uppercase()),
    }
}
