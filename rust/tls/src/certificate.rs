//! The parts of a certificate that Fermata itself looks at.
//!
//! Only those are decoded. `x509_cert::Certificate` decodes all, and so refuses certificates that
//! peers accept, such as one with a long serial number or an extension whose OID is a UUID.

use der::asn1::{AnyRef, OctetStringRef};
use der::oid::AssociatedOid;
use der::{Decode, Reader, SliceReader, Tag, Tagged};
use rustls::pki_types::UnixTime;
use x509_cert::Version;
use x509_cert::ext::pkix::BasicConstraints;
use x509_cert::name::Name;
use x509_cert::time::Time;

/// The slices are DER.
pub(crate) struct Certificate<'a> {
    pub(crate) der: &'a [u8],
    pub(crate) version: Version,
    pub(crate) public_key: &'a [u8],
    /// In seconds since 1970.
    pub(crate) not_before: u64,
    pub(crate) not_after: u64,
    issuer: &'a [u8],
    subject: &'a [u8],
    extensions: Vec<&'a [u8]>,
}

impl<'a> Certificate<'a> {
    pub(crate) fn read(der: &'a [u8]) -> Option<Self> {
        let der = SliceReader::new(der).ok()?.tlv_bytes().ok()?;
        let [signed, _algorithm, _signature] = children(der)?[..] else { return None };
        let mut fields = children(signed)?;
        let version = match fields.first()? {
            [0xa0, ..] => Version::from_der(children(fields.remove(0))?.first()?).ok()?,
            _ => Version::V1,
        };
        let [_serial, _algorithm, issuer, validity, subject, public_key, ref rest @ ..] =
            fields[..]
        else {
            return None;
        };
        let [not_before, not_after] = children(validity)?[..] else { return None };
        let (not_before, not_after) = (seconds(not_before)?, seconds(not_after)?);
        let extensions = match rest.last() {
            Some(tagged @ [0xa3, ..]) => children(children(tagged)?.first()?)?,
            _ => Vec::new(),
        };
        Some(Self { der, version, public_key, not_before, not_after, issuer, subject, extensions })
    }

    /// For messages, in the certificate's own order.
    pub(crate) fn subject(&self) -> String {
        let Ok(name) = Name::from_der(self.subject) else { return "an unreadable name".into() };
        Vec::from_iter(name.iter_rdn().map(ToString::to_string)).join(", ")
    }

    pub(crate) fn has_issued(&self, other: &Self) -> bool {
        self.subject == other.issuer
    }

    pub(crate) fn is_in_date(&self) -> bool {
        (self.not_before..=self.not_after).contains(&UnixTime::now().as_secs())
    }

    pub(crate) fn is_authority(&self) -> bool {
        let constraints = |extension: &&[u8]| {
            let [id, .., value] = children(extension)?[..] else { return None };
            let value = <&OctetStringRef>::from_der(value).ok()?.as_bytes();
            BasicConstraints::from_der(value)
                .ok()
                .filter(|_| Decode::from_der(id) == Ok(BasicConstraints::OID))
        };
        self.extensions.iter().find_map(constraints).is_some_and(|it| it.ca)
    }
}

/// The DER of each element inside this one.
fn children(der: &[u8]) -> Option<Vec<&[u8]>> {
    let outer = AnyRef::from_der(der).ok().filter(|it| it.tag().is_constructed())?;
    let (mut reader, mut found) = (SliceReader::new(outer.value()).ok()?, Vec::new());
    while !reader.is_finished() {
        found.push(reader.tlv_bytes().ok()?);
    }
    Some(found)
}

/// `Time` has no year before 1970, so such a date is read as the start of that year.
fn seconds(der: &[u8]) -> Option<u64> {
    let time = AnyRef::from_der(der).ok()?;
    match (time.tag(), time.value()) {
        (Tag::UtcTime, [b'5' | b'6', ..]) => Some(0),
        (Tag::GeneralizedTime, digits) if digits < &b"1970"[..] => Some(0),
        _ => Some(Time::from_der(der).ok()?.to_unix_duration().as_secs()),
    }
}
