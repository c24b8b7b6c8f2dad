//! Errors on their way to TypeScript.

use std::sync::Arc;
use std::{fmt, io};

use fermata_extension::Stopped;
use rustls::{AlertDescription, CertificateError, Error, OtherError, PeerIncompatible};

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

    /// For what TypeScript should have ruled out.
    pub(crate) fn internal(message: impl fmt::Display) -> Self {
        Self::new("INTERNAL", message)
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

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Other(OtherError(other)) => match other.downcast_ref::<Self>() {
                Some(failure) => failure.clone(),
                None => Self::new("TLS_PROTOCOL", other),
            },
            Error::InvalidCertificate(error) => refused_certificate(error),
            Error::NoCertificatesPresented => {
                Self::new("CERTIFICATE_REQUIRED", "the peer sent no certificate")
            }
            Error::PeerIncompatible(PeerIncompatible::NoSignatureSchemesInCommon) => {
                Self::new("NO_COMMON_SCHEME", "the peer accepts none of the key's schemes")
            }
            Error::PeerIncompatible(_) | Error::NoApplicationProtocol => {
                Self::new("PEER_INCOMPATIBLE", error)
            }
            Error::AlertReceived(alert) => received_alert(alert),
            _ => Self::new("TLS_PROTOCOL", error),
        }
    }
}

fn refused_certificate(error: CertificateError) -> Failure {
    use CertificateError::*;
    let code = match error {
        Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
            "CERTIFICATE_EXPIRED"
        }
        NotValidForName | NotValidForNameContext { .. } => "CERTIFICATE_WRONG_NAME",
        UnknownIssuer => {
            let message = "the peer's certificate does not lead to a trusted authority";
            return Failure::new("CERTIFICATE_UNTRUSTED", message);
        }
        Other(OtherError(ref other))
            if matches!(other.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)) =>
        {
            let message = "the peer's certificate is an authority's (CA:TRUE), \
                as `openssl req -x509` makes by default";
            return Failure::new("CERTIFICATE_UNTRUSTED", message);
        }
        _ => "CERTIFICATE_INVALID",
    };
    Failure::new(code, format_args!("the peer's certificate is refused: {error}"))
}

fn received_alert(alert: AlertDescription) -> Failure {
    Failure::new("TLS_ALERT", format_args!("the peer sent the alert {alert:?}"))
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

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new("OUT_OF_RESOURCES", error)
    }
}
