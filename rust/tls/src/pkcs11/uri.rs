//! What an RFC 7512 URI asks for. `src/tls/pkcs11_uri.ts` has parsed it.

use std::collections::BTreeMap;

use cryptoki::context::Info;
use cryptoki::object::{Attribute, ObjectClass};
use cryptoki::slot::{Slot, SlotInfo, TokenInfo};
use serde::Deserialize;

use crate::bytes::Bytes;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    pub(super) module: String,
    pub(super) pin: Option<Bytes>,
    pub(super) max_sessions: usize,
    /// The URI's path, by the names that it has there.
    attributes: BTreeMap<String, Bytes>,
}

impl Options {
    pub(super) fn matches(
        &self,
        library: &Info,
        slot: Slot,
        place: &SlotInfo,
        token: &TokenInfo,
    ) -> bool {
        let version = library.library_version();
        [
            ("token", token.label()),
            ("manufacturer", token.manufacturer_id()),
            ("model", token.model()),
            ("serial", token.serial_number()),
            ("slot-id", &slot.id().to_string()),
            ("slot-description", place.slot_description()),
            ("slot-manufacturer", place.manufacturer_id()),
            ("library-description", library.library_description()),
            ("library-manufacturer", library.manufacturer_id()),
            ("library-version", &format!("{}.{}", version.major(), version.minor())),
        ]
        .iter()
        .all(|(name, found)| self.attributes.get(*name).is_none_or(|it| **it == *found.as_bytes()))
    }

    pub(super) fn key_template(&self) -> Vec<Attribute> {
        let label = self.attributes.get("object").map(|it| Attribute::Label(it.to_vec()));
        let id = self.attributes.get("id").map(|it| Attribute::Id(it.to_vec()));
        [Some(Attribute::Class(ObjectClass::PRIVATE_KEY)), label, id]
            .into_iter()
            .flatten()
            .collect()
    }
}
