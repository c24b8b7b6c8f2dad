//! rustls's errors as sentences: the cause, and what to do about it.

use std::fmt::Debug;

use rustls::pki_types::UnixTime;
use rustls::{
    AlertDescription, CertificateError, Error, OtherError, PeerIncompatible, PeerMisbehaved,
};
use time::OffsetDateTime;

use crate::failure::Failure;

const NAMES_SHOWN: usize = 3;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let broken = |how: String| {
            Self::new("TLS_PROTOCOL", format_args!("the peer broke the protocol ({how})"))
        };
        match error {
            Error::Other(OtherError(other)) => match other.downcast_ref::<Self>() {
                Some(failure) => failure.clone(),
                None => Self::new("TLS_PROTOCOL", other),
            },
            Error::InvalidCertificate(error) => refused_certificate(error),
            Error::InvalidCertRevocationList(error) => Self::new(
                "REVOCATION_UNKNOWN",
                format_args!(
                    "the list in crl for the peer's authority is refused ({})",
                    words(error, ' ')
                ),
            ),
            Error::NoCertificatesPresented => {
                Self::new("CERTIFICATE_REQUIRED", "the peer sent no certificate")
            }
            Error::PeerIncompatible(reason) => incompatible(reason),
            Error::NoApplicationProtocol => {
                Self::new("PEER_INCOMPATIBLE", "the peer has no ALPN protocol in common")
            }
            Error::AlertReceived(alert) => received_alert(alert),
            Error::DecryptError => Self::new(
                "TLS_PROTOCOL",
                "a record from the peer cannot be decrypted; it was damaged or changed in transit",
            ),
            Error::InvalidMessage(how) => broken(words(how, ' ')),
            Error::PeerMisbehaved(PeerMisbehaved::ServerNameMustContainOneHostName) => Self::new(
                "TLS_PROTOCOL",
                "the server name that the peer sent is not a DNS name; it must have no port (as in \
                host:8443), scheme or space",
            ),
            Error::PeerMisbehaved(how) => broken(words(how, ' ')),
            Error::InappropriateMessage { got_type, .. } => {
                broken(format!("unexpected {}", words(got_type, ' ')))
            }
            Error::InappropriateHandshakeMessage { got_type, .. } => {
                broken(format!("unexpected {}", words(got_type, ' ')))
            }
            _ => Self::new("TLS_PROTOCOL", error),
        }
    }
}

/// The failure of a peer whose first bytes are not those of a TLS record.
pub(crate) fn other_protocol(opening: [u8; 5]) -> Option<Failure> {
    const METHODS: [&str; 9] =
        ["GET ", "HEAD ", "POST ", "PUT ", "PATCH", "DELET", "OPTIO", "CONNE", "PRI *"];
    let message = match &opening {
        [20..=23, ..] => return None,
        b"HTTP/" => "the peer answered in plain HTTP; is this the port for TLS?",
        b"PROXY" | b"\r\n\r\n\0" => "the peer sent a PROXY header; turn that off in the balancer",
        [0x80, _, 1, ..] => {
            "the peer sent an SSL 2 hello, but the oldest supported version is TLS 1.2"
        }
        _ if METHODS.iter().any(|method| opening.starts_with(method.as_bytes())) => {
            "the peer sent plain HTTP; its URL should begin with https://"
        }
        _ => "what the peer sent is not TLS; is this the right port, or does it need STARTTLS?",
    };
    Some(Failure::new("TLS_PROTOCOL", message))
}

fn incompatible(reason: PeerIncompatible) -> Failure {
    use PeerIncompatible::*;
    let message = match reason {
        NoSignatureSchemesInCommon => {
            let message =
                "the peer accepts none of the key's schemes; it needs another kind of key";
            return Failure::new("NO_COMMON_SCHEME", message);
        }
        // Only a hello from before TLS 1.2 has no such extension.
        SignatureAlgorithmsExtensionRequired | Tls12NotOffered | ServerDoesNotSupportTls12Or13 => {
            "the peer has only TLS 1.1 or older, and needs version 1.2 or 1.3".into()
        }
        SupportedVersionsExtensionRequired
        | Tls12NotOfferedOrEnabled
        | ServerTlsVersionIsDisabledByOurConfig => {
            "the peer has no version of TLS from minVersion to maxVersion".into()
        }
        NoCipherSuitesInCommon => "the peer has no cipher suite that fits; it needs ECDHE with \
            AES-GCM or ChaCha20, for this kind of key"
            .into(),
        NoKxGroupsInCommon => {
            "the peer has no key exchange that fits; it needs X25519, P-256 or P-384".into()
        }
        other => format!("the peer lacks a feature ({})", words(other, ' ')),
    };
    Failure::new("PEER_INCOMPATIBLE", message)
}

fn refused_certificate(error: CertificateError) -> Failure {
    use CertificateError::*;
    const EXPIRED: &str = "CERTIFICATE_EXPIRED";
    const INVALID: &str = "CERTIFICATE_INVALID";
    let (code, fault) = match error {
        ExpiredContext { not_after, .. } => (EXPIRED, format!("expired at {}", date(not_after))),
        NotValidYetContext { not_before, .. } => {
            (EXPIRED, format!("is not valid until {}; check the clock", date(not_before)))
        }
        Expired | NotValidYet => (EXPIRED, "has expired, or is not valid yet".into()),
        NotValidForNameContext { expected, presented } => {
            let (expected, others) = (expected.to_str(), names(&presented));
            ("CERTIFICATE_WRONG_NAME", format!("is not for {expected}, {others}"))
        }
        NotValidForName => ("CERTIFICATE_WRONG_NAME", "is for another name".into()),
        Revoked => ("CERTIFICATE_REVOKED", "is revoked, or one of its authorities is".into()),
        UnknownRevocationStatus => (
            "REVOCATION_UNKNOWN",
            "cannot be checked: crl needs a list from each authority of its chain".into(),
        ),
        ExpiredRevocationListContext { next_update, .. } => (
            "REVOCATION_UNKNOWN",
            format!("cannot be checked: its list in crl expired at {}", date(next_update)),
        ),
        UnknownIssuer => (
            "CERTIFICATE_UNTRUSTED",
            "does not lead to a trusted authority; trust its root, or have the peer send its \
            whole chain"
                .into(),
        ),
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => (
            INVALID,
            "has a signature of a kind that is not accepted, such as SHA-1 or MD5; have it \
            reissued with SHA-256"
                .into(),
        ),
        BadSignature => (
            INVALID,
            "has a signature that does not verify: it is by another key of the same name, or by \
            an RSA key under 2,048 bits"
                .into(),
        ),
        InvalidPurpose | InvalidPurposeContext { .. } => {
            (INVALID, "has an extended key usage that does not allow this side of TLS".into())
        }
        BadEncoding => (INVALID, "is damaged".into()),
        Other(OtherError(other)) => match other.downcast_ref() {
            Some(webpki::Error::CaUsedAsEndEntity) => (
                "CERTIFICATE_UNTRUSTED",
                "is a CA certificate (CA:TRUE), as `openssl req -x509` makes by default".into(),
            ),
            Some(webpki::Error::UnsupportedCertVersion) => {
                (INVALID, "is X.509 version 1; have it reissued with a subjectAltName".into())
            }
            Some(error) => (INVALID, format!("is refused ({})", words(error, ' '))),
            None => (INVALID, format!("is refused ({other})")),
        },
        other => (INVALID, format!("is refused ({})", words(other, ' '))),
    };
    Failure::new(code, format_args!("the peer's certificate {fault}"))
}

/// rustls gives each as `DnsName("a.test")` or `IpAddress(::1)`.
fn names(presented: &[String]) -> String {
    let bare = |name: &String| {
        let inner = name.split_once('(').map_or(&name[..], |it| it.1).trim_matches(['"', ')']);
        inner.chars().filter(char::is_ascii_graphic).take(64).collect::<String>()
    };
    let shown = presented.iter().take(NAMES_SHOWN).map(bare).collect::<Vec<_>>().join(", ");
    match presented.len() {
        0 => "since it has no subjectAltName, and its common name does not count".into(),
        1..=NAMES_SHOWN => format!("but for {shown}"),
        count => format!("but for {shown} and {} more", count - NAMES_SHOWN),
    }
}

fn received_alert(alert: AlertDescription) -> Failure {
    use AlertDescription::*;
    let meaning = match alert {
        UnknownCA => ": it does not trust the authority of this side's certificate",
        CertificateExpired => ": this side's certificate has expired, or is not valid yet",
        BadCertificate | UnsupportedCertificate | CertificateUnknown | CertificateRevoked => {
            ": it refuses this side's certificate"
        }
        CertificateRequired => ": it wants a client certificate",
        AccessDenied => ": it refuses access to this side",
        UnrecognisedName => ": it has no certificate for that name",
        ProtocolVersion => ": the two sides have no version of TLS in common",
        NoApplicationProtocol => ": it accepts none of the offered ALPN protocols",
        HandshakeFailure => ": it found no settings in common, or wants a certificate",
        DecryptError => ": it cannot verify a signature of this side or of its certificate",
        InternalError => ": it had an internal error, which its log should explain",
        _ => "",
    };
    let name = words(alert, '_').replace("unrecognised", "unrecognized");
    Failure::new("TLS_ALERT", format_args!("the peer sent the alert {name}{meaning}"))
}

fn date(time: UnixTime) -> String {
    let time = i64::try_from(time.as_secs()).ok().map(OffsetDateTime::from_unix_timestamp);
    let Some(Ok(time)) = time else { return "a date past the year 9999".into() };
    format!("{} {:02}:{:02} UTC", time.date(), time.hour(), time.minute())
}

/// The name of an enum's variant, in lower-case words.
pub(crate) fn words(variant: impl Debug, separator: char) -> String {
    let (mut words, mut is_in_word) = (String::new(), false);
    for letter in format!("{variant:?}").chars().take_while(char::is_ascii_alphanumeric) {
        if letter.is_ascii_uppercase() && is_in_word {
            words.push(separator);
        }
        is_in_word = !letter.is_ascii_uppercase();
        words.push(letter.to_ascii_lowercase());
    }
    words
}
