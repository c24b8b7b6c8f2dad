//! Certificate revocation lists.
//!
//! rustls consults only the first list that covers a certificate. So where an authority has several
//! of one scope, only the newest is kept.

use std::collections::BTreeMap;

use der::asn1::{AnyRef, ObjectIdentifier};
use der::oid::db::rfc5280::{
    ID_CE_AUTHORITY_KEY_IDENTIFIER, ID_CE_CRL_NUMBER, ID_CE_ISSUING_DISTRIBUTION_POINT,
};
use der::{Decode, Encode, Reader, SliceReader};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer};
use serde::Deserialize;
use webpki::{BorrowedCertRevocationList, CertRevocationList, EndEntityCert};
use x509_cert::ext::Extensions;
use x509_cert::time::Time;

use crate::bytes::Bytes;
use crate::explain::words;
use crate::failure::{Failure, Result};

const DAMAGED: &str = "is not a revocation list, or is damaged";

/// One or more lists in DER, and the option that they came from.
#[derive(Deserialize)]
pub(crate) struct Source {
    name: String,
    der: Bytes,
}

pub(crate) struct Revocation {
    pub(crate) lists: Vec<CertificateRevocationListDer<'static>>,
    /// When the first of them expires, in seconds since 1970.
    pub(crate) next_update: Option<u64>,
}

struct List<'a> {
    der: &'a [u8],
    /// The issuer's name and key, and which of its certificates are covered.
    scope: [Vec<u8>; 3],
    /// When it was issued, and its number in DER, which sorts as the number does.
    age: (u64, Vec<u8>),
    next_update: u64,
}

impl Revocation {
    pub(crate) fn new(sources: &[Source]) -> Result<Self> {
        let mut all = Vec::new();
        for Source { name, der } in sources {
            let refuse = |why| Failure::new("BAD_CRL", format_args!("{name} {why}"));
            for der in split(der).map_err(|_| refuse(DAMAGED.into()))? {
                all.push(List::read(der).map_err(refuse)?);
            }
        }
        all.sort_by(|a, b| a.age.cmp(&b.age));
        let newest = BTreeMap::from_iter(all.iter().map(|list| (&list.scope, list)));
        let mut kept = Vec::from_iter(newest.into_values());
        kept.sort_by(|a, b| b.age.cmp(&a.age));
        if kept.iter().any(|a| kept.iter().any(|b| a.is_other_part_of(b))) {
            let why = "crl has partitioned lists of one authority; pass its complete list";
            return Err(Failure::new("BAD_CRL", why));
        }
        Ok(Self {
            lists: kept.iter().map(|list| list.der.to_vec().into()).collect(),
            next_update: kept.iter().map(|list| list.next_update).min(),
        })
    }

    /// Removes the authorities that are revoked, and those that they issued. rustls never looks up
    /// one that it has been told to trust.
    pub(crate) fn drop_revoked(&self, authorities: &mut Vec<Bytes>) -> Result<()> {
        if self.lists.is_empty() || authorities.is_empty() {
            return Ok(());
        }
        let lists = self.lists.iter().flat_map(|it| BorrowedCertRevocationList::from_der(it));
        let lists = Vec::from_iter(lists.map(CertRevocationList::from));
        let mut dropped = Vec::<Vec<u8>>::new();
        loop {
            let count = dropped.len();
            authorities.retain(|der| {
                let der = CertificateDer::from(&der[..]);
                let Ok(it) = EndEntityCert::try_from(&der) else { return true };
                let is_listed = |list: &CertRevocationList| {
                    list.issuer() == it.issuer()
                        && matches!(list.find_serial(it.serial()), Ok(Some(_)))
                };
                let is_revoked =
                    lists.iter().any(is_listed) || dropped.iter().any(|name| name == it.issuer());
                dropped.extend(is_revoked.then(|| it.subject().to_vec()));
                !is_revoked
            });
            if dropped.len() == count {
                break;
            }
        }
        // With no authorities, a server would ask for no certificate at all.
        match authorities.is_empty() {
            true => Err(Failure::new("BAD_CRL", "crl revokes every authority that is trusted")),
            false => Ok(()),
        }
    }
}

impl<'a> List<'a> {
    /// For a certificate that names no distribution point, either list would hide the other.
    fn is_other_part_of(&self, other: &Self) -> bool {
        self.scope[0] == other.scope[0] && self.scope[2] != other.scope[2]
    }

    /// The error is the end of a sentence about the list.
    fn read(der: &'a [u8]) -> std::result::Result<Self, String> {
        match webpki::OwnedCertRevocationList::from_der(der) {
            Ok(_) => Self::describe(der).ok_or_else(|| DAMAGED.into()),
            Err(error) => Err(explain(der, error)),
        }
    }

    fn describe(der: &'a [u8]) -> Option<Self> {
        let [_, _, issuer, this_update, next_update, .., extensions] = signed_fields(der)?[..]
        else {
            return None;
        };
        let extensions = Extensions::from_der(extensions.value()).ok()?;
        let extension = |id: ObjectIdentifier| {
            let found = extensions.iter().find(|it| it.extn_id == id);
            found.map(|it| it.extn_value.as_bytes().to_vec()).unwrap_or_default()
        };
        let scope = [
            issuer.value().to_vec(),
            extension(ID_CE_AUTHORITY_KEY_IDENTIFIER),
            extension(ID_CE_ISSUING_DISTRIBUTION_POINT),
        ];
        let age = (seconds(this_update)?, extension(ID_CE_CRL_NUMBER));
        Some(Self { der, scope, age, next_update: seconds(next_update)? })
    }
}

fn explain(der: &[u8], error: webpki::Error) -> String {
    let fields = signed_fields(der).unwrap_or_default();
    let is_date = |at: usize| fields.get(at).copied().and_then(seconds).is_some();
    let why = match error {
        _ if is_date(2) => "is a version 1 list; set crlnumber in the authority's configuration",
        _ if !is_date(3) => DAMAGED,
        _ if !is_date(4) => "has no nextUpdate; have it reissued with one",
        webpki::Error::MalformedExtensions => "has no extensions; have it reissued with a number",
        webpki::Error::UnsupportedDeltaCrl => "is a delta list; pass the complete one",
        _ => return format!("is refused ({})", words(error, ' ')),
    };
    why.into()
}

/// DER files may be concatenated, and an editor may have added a line ending.
fn split(file: &[u8]) -> der::Result<Vec<&[u8]>> {
    let mut reader = SliceReader::new(file)?;
    let mut lists = vec![reader.tlv_bytes()?];
    while !file[usize::try_from(reader.position())?..].trim_ascii().is_empty() {
        lists.push(reader.tlv_bytes()?);
    }
    Ok(lists)
}

fn signed_fields(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    Vec::<AnyRef>::from_der(der).ok()?.first()?.decode_as().ok()
}

fn seconds(time: AnyRef) -> Option<u64> {
    Some(Time::from_der(&time.to_der().ok()?).ok()?.to_unix_duration().as_secs())
}
