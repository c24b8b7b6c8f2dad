//! What an RFC 7512 URI asks for. `src/tls/pkcs11_uri.ts` has parsed it.

use std::collections::BTreeMap;
use std::ffi::CString;

use cryptoki_sys::{CK_ATTRIBUTE_TYPE, CK_TOKEN_INFO, CKA_ID, CKA_LABEL};
use serde::Deserialize;

use super::api::{Api, Slot};
use super::fault::Result;
use crate::bytes::Bytes;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    pub(super) module: String,
    pub(super) init_args: Option<CString>,
    pub(super) pin: Option<Bytes>,
    pub(super) max_sessions: usize,
    /// The URI's path, by the names that it has there.
    attributes: BTreeMap<String, Bytes>,
}

/// A module is asked only for what the URI names, so that a malformed field elsewhere does no harm.
impl Options {
    pub(super) fn matches_library(&self, api: &Api) -> Result<bool> {
        if !self.attributes.keys().any(|it| it.starts_with("library-")) {
            return Ok(true);
        }
        let info = api.library_info()?;
        let version = format!("{}.{}", info.libraryVersion.major, info.libraryVersion.minor);
        Ok(self.allows("library-description", &info.libraryDescription)
            && self.allows("library-manufacturer", &info.manufacturerID)
            && self.allows("library-version", version.as_bytes()))
    }

    pub(super) fn matches_slot_id(&self, slot: Slot) -> bool {
        self.allows("slot-id", slot.to_string().as_bytes())
    }

    pub(super) fn matches_token(
        &self,
        api: &Api,
        slot: Slot,
        token: &CK_TOKEN_INFO,
    ) -> Result<bool> {
        let is_token = self.matches_slot_id(slot)
            && self.allows("token", &token.label)
            && self.allows("manufacturer", &token.manufacturerID)
            && self.allows("model", &token.model)
            && self.allows("serial", &token.serialNumber);
        let names = ["slot-description", "slot-manufacturer"];
        if !is_token || !names.iter().any(|it| self.attributes.contains_key(*it)) {
            return Ok(is_token);
        }
        let info = api.slot_info(slot)?;
        Ok(self.allows(names[0], &info.slotDescription)
            && self.allows(names[1], &info.manufacturerID))
    }

    pub(super) fn key_attributes(&self) -> Vec<(CK_ATTRIBUTE_TYPE, &[u8])> {
        let given = |(name, type_)| Some((type_, &**self.attributes.get(name)?));
        [("object", CKA_LABEL), ("id", CKA_ID)].into_iter().filter_map(given).collect()
    }

    fn allows(&self, name: &str, field: &[u8]) -> bool {
        self.attributes
            .get(name)
            .is_none_or(|it| unpadded(field) == &**it || field.trim_ascii_end() == &**it)
    }
}

/// The standard pads a field with spaces. Some modules end it with a NUL, and leave anything after.
pub(super) fn unpadded(field: &[u8]) -> &[u8] {
    field.split(|&it| it == 0).next().unwrap_or_default().trim_ascii_end()
}
