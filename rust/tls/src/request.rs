//! A PKCS #10 certificate request, in two steps, between which any kind of key signs.

use std::net::IpAddr;

use der::asn1::{Any, BitString, Ia5String, OctetString, Utf8StringRef};
use der::oid::AssociatedOid;
use der::oid::db::rfc4519::COMMON_NAME;
use der::pem::LineEnding;
use der::{Decode, Encode, EncodePem, Tag};
use rustls::SignatureScheme;
use serde::Deserialize;
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::name::{Name, RdnSequence, RelativeDistinguishedName};
use x509_cert::request::{CertReq, CertReqInfo, ExtensionReq, Version};

use crate::failure::{Failure, Result};
use crate::files::{self, Block};
use crate::handles;
use crate::key::Key;
use crate::public_key::{self, KeyKind, PublicKey};

/// X.520's limit. A longer name is in the subjectAltName alone.
const MAX_COMMON_NAME: usize = 64;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    hostnames: Vec<String>,
    public_key: Option<Block>,
    /// The handle of a key, or 0 for a signer in TypeScript.
    key: u32,
    /// The key's, the preferred one first.
    schemes: Vec<u16>,
}

pub(crate) struct Request {
    info: CertReqInfo,
    public: PublicKey,
    pub(crate) scheme: SignatureScheme,
}

impl Request {
    pub(crate) fn new(options: Options) -> Result<Self> {
        let public = public_key_of(&options)?;
        let schemes = options.schemes.iter().map(|&number| SignatureScheme::from(number));
        let fitting = schemes.filter(|&it| KeyKind::for_scheme(it) == Some(public.kind));
        // More authorities accept PKCS #1 v1.5 than PSS.
        let scheme = fitting.min_by_key(|&it| public_key::is_pss(it)).ok_or_else(|| {
            let message = format!("none of the key's schemes fits a {} key", public.kind.name());
            Failure::new("KEY_MISMATCH", message)
        })?;
        let names = options.hostnames.iter().map(|name| general_name(name));
        let names = SubjectAltName(names.collect::<der::Result<_>>()?);
        let subject = subject(&options.hostnames)?;
        let extension = Extension {
            extn_id: SubjectAltName::OID,
            critical: subject.is_empty(),
            extn_value: OctetString::new(names.to_der()?)?,
        };
        let info = CertReqInfo {
            version: Version::V1,
            subject,
            public_key: Decode::from_der(&public.info())?,
            attributes: vec![ExtensionReq(vec![extension]).try_into()?].try_into()?,
        };
        Ok(Self { info, public, scheme })
    }

    /// What is to be signed.
    pub(crate) fn message(&self) -> Result<Vec<u8>> {
        Ok(self.info.to_der()?)
    }

    /// The request in PEM, if the signature is good.
    pub(crate) fn finish(&self, signature: &[u8]) -> Result<String> {
        let signature = self.public.checked(self.scheme, &self.message()?, signature)?;
        let algorithm = public_key::verifier(self.scheme)?.signature_alg_id();
        let request = CertReq {
            info: self.info.clone(),
            algorithm: Any::new(Tag::Sequence, algorithm.as_ref())?.decode_as()?,
            signature: BitString::from_bytes(&signature)?,
        };
        Ok(request.to_pem(LineEnding::LF)?)
    }
}

fn public_key_of(options: &Options) -> Result<PublicKey> {
    let given = options.public_key.as_ref().map(files::read_public_key).transpose()?;
    let key = (options.key != 0).then(|| handles::get::<Key>(options.key)).transpose()?;
    match (given, key.as_deref().and_then(Key::public)) {
        (Some(given), Some(own)) if given != *own => {
            Err(Failure::new("KEY_MISMATCH", "publicKey does not match key"))
        }
        (given, own) => given.or(own.cloned()).ok_or_else(|| {
            Failure::new("BAD_KEY", "the key's public key cannot be read; pass it as publicKey")
        }),
    }
}

fn general_name(hostname: &str) -> der::Result<GeneralName> {
    match hostname.parse::<IpAddr>() {
        Ok(address) => Ok(address.into()),
        Err(_) => Ia5String::new(hostname).map(GeneralName::DnsName),
    }
}

fn subject(hostnames: &[String]) -> der::Result<Name> {
    let mut parts = RdnSequence::default();
    if let Some(name) = hostnames.first().filter(|name| name.len() <= MAX_COMMON_NAME) {
        let value = Any::encode_from(&Utf8StringRef::new(name)?)?;
        let mut part = RelativeDistinguishedName::default();
        part.insert(AttributeTypeAndValue { oid: COMMON_NAME, value })?;
        parts.push(part);
    }
    Name::from_der(&parts.to_der()?)
}
