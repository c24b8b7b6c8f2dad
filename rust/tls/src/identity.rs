//! A certificate chain and the means to sign for it.

use std::sync::Arc;

use rustls::SignatureScheme;
use rustls::sign::{CertifiedKey, SigningKey};
use serde::{Deserialize, Serialize};
use x509_cert::Version;

use crate::bytes::Bytes;
use crate::certificate::Certificate;
use crate::failure::{Failure, Result};
use crate::handles;
use crate::key::Key;
use crate::public_key::{KeyKind, PublicKey};
use crate::signer::{OffloadedKey, RemoteKey};

/// Peers accept far fewer, and putting them in order takes quadratic time.
const MAX_CHAIN: usize = 256;

#[derive(Deserialize)]
pub(crate) struct Options {
    /// In any order.
    chain: Vec<Bytes>,
    key: KeySource,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum KeySource {
    Handle(u32),
    /// The schemes of a signer in TypeScript, the preferred one first.
    Schemes(Vec<u16>),
}

pub(crate) struct Identity {
    pub(crate) certified: Arc<CertifiedKey>,
    pub(crate) public: Arc<PublicKey>,
    pub(crate) description: Description,
}

/// What TypeScript needs to know of an identity.
#[derive(Serialize)]
pub(crate) struct Description {
    /// Whether signing pauses the handshake.
    pauses: bool,
    schemes: Vec<u16>,
    /// Of each certificate that a peer checks, this side's own first.
    dates: Vec<Dates>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Dates {
    subject: String,
    /// In seconds since 1970.
    not_before: u64,
    not_after: u64,
}

impl Identity {
    pub(crate) fn new(Options { chain, key }: Options) -> Result<Self> {
        let (key, mut schemes) = match key {
            KeySource::Handle(handle) => {
                let key = handles::get::<Key>(handle)?;
                (Some(key.clone()), key.schemes())
            }
            KeySource::Schemes(numbers) => (None, numbers.into_iter().map(Into::into).collect()),
        };
        let mut others = parse(&chain)?;
        let leaf = others.remove(find_leaf(&others, key.as_deref().and_then(Key::public))?);
        let public = Arc::new(usable_key(&leaf)?);
        schemes.retain(|&it| KeyKind::for_scheme(it) == Some(public.kind));
        if schemes.is_empty() {
            let kind = public.kind.name();
            let message = format!("none of the key's schemes fits the certificate's {kind} key");
            return Err(Failure::new("KEY_MISMATCH", message));
        }

        let path = follow_issuers(leaf, &mut others);
        let is_checked = |&(at, it): &(usize, &Certificate)| at == 0 || !it.has_issued(it);
        let description = Description {
            pauses: !matches!(key.as_deref(), Some(Key::Local(..))) || public.kind == KeyKind::Rsa,
            schemes: schemes.iter().map(|&it| it.into()).collect(),
            dates: path.iter().enumerate().filter(is_checked).map(|it| dates(it.1)).collect(),
        };
        // The rest may be cross-signed copies, which some peers need.
        let chain = path.iter().chain(&others).map(|it| it.der.to_vec().into()).collect();
        let certified = CertifiedKey::new(chain, signing_key(key.as_deref(), schemes, &public));
        Ok(Self { certified: Arc::new(certified), public, description })
    }
}

fn signing_key(
    key: Option<&Key>,
    schemes: Vec<SignatureScheme>,
    public: &Arc<PublicKey>,
) -> Arc<dyn SigningKey> {
    let remote = |token| Arc::new(RemoteKey { schemes, public: public.clone(), token });
    match key {
        Some(Key::Local(key, _)) if public.kind == KeyKind::Rsa => {
            Arc::new(OffloadedKey(key.clone()))
        }
        // An elliptic-curve signature takes no longer than waking another thread.
        Some(Key::Local(key, _)) => key.clone(),
        Some(Key::Token(token)) => remote(Some(token.clone())),
        None => remote(None),
    }
}

/// Parses the chain, and drops duplicates.
fn parse(chain: &[Bytes]) -> Result<Vec<Certificate<'_>>> {
    let refuse = |why| Failure::new("BAD_CERTIFICATE", why);
    if chain.len() > MAX_CHAIN {
        return Err(refuse(format!(
            "a chain may have {MAX_CHAIN} certificates, not {}",
            chain.len()
        )));
    }
    let mut parsed: Vec<Certificate> = Vec::new();
    for (index, der) in chain.iter().enumerate() {
        let certificate = Certificate::read(der)
            .ok_or_else(|| refuse(format!("certificate {} cannot be read", index + 1)))?;
        if parsed.iter().all(|it| it.der != certificate.der) {
            parsed.push(certificate);
        }
    }
    Ok(parsed)
}

/// The certificate for the key or, if the public key is unknown, one that has issued none of the
/// others. Of several, one that is in date is preferred.
fn find_leaf(chain: &[Certificate], key: Option<&PublicKey>) -> Result<usize> {
    let has_issued =
        |it: &Certificate| chain.iter().any(|other| it.der != other.der && it.has_issued(other));
    let Some(key) = key else {
        let best =
            (0..chain.len()).min_by_key(|&at| (has_issued(&chain[at]), chain[at].is_authority()));
        return best.ok_or_else(|| Failure::internal("the chain is empty"));
    };
    let info = key.info();
    let matches = (0..chain.len()).filter(|&at| *chain[at].public_key == *info);
    if let Some(index) = matches.min_by_key(|&at| !chain[at].is_in_date()) {
        return Ok(index);
    }
    // A key in a form that TLS cannot use matches nothing, so report the form first.
    let likeliest = &chain[find_leaf(chain, None)?];
    usable_key(likeliest)?;
    let message = format!("the key does not match the certificate ({})", likeliest.subject());
    Err(Failure::new("KEY_MISMATCH", message))
}

fn usable_key(leaf: &Certificate) -> Result<PublicKey> {
    let refuse = |why: String| Failure::new("BAD_CERTIFICATE", why);
    if leaf.version != Version::V3 {
        let version = leaf.version as u8 + 1;
        return Err(refuse(format!(
            "the certificate is X.509 version {version}; have it reissued with a subjectAltName"
        )));
    }
    PublicKey::parse(leaf.public_key).map_err(|why| refuse(format!("the certificate's key {why}")))
}

/// `leaf`, its issuer and so on, as far as they can be taken from `others`.
fn follow_issuers<'a>(
    leaf: Certificate<'a>,
    others: &mut Vec<Certificate<'a>>,
) -> Vec<Certificate<'a>> {
    let mut path = vec![leaf];
    loop {
        let last = &path[path.len() - 1];
        let issuers = (0..others.len()).filter(|&at| others[at].has_issued(last));
        match issuers.min_by_key(|&at| !others[at].is_in_date()) {
            Some(index) if !last.has_issued(last) => path.push(others.remove(index)),
            _ => return path,
        }
    }
}

fn dates(certificate: &Certificate) -> Dates {
    Dates {
        subject: certificate.subject(),
        not_before: certificate.not_before,
        not_after: certificate.not_after,
    }
}
