//! The key, in a session that is logged in.

use cryptoki_sys::{CK_ATTRIBUTE_TYPE, CKA_KEY_TYPE, CKU_CONTEXT_SPECIFIC};

use super::api::{Object, Session};
use super::fault::{Result, retry_with_control};
use super::login::log_in;
use super::module::Module;
use super::search::Token;

pub(super) struct Found<'a> {
    pub(super) module: &'static Module,
    pub(super) token: Token,
    pub(super) session: &'a Session,
    pub(super) key: Object,
    pub(super) pin: Option<&'a [u8]>,
}

impl Found<'_> {
    pub(super) fn log_in_for_signature(&self) -> Result<()> {
        log_in(&self.module.api, self.session, &self.token, CKU_CONTEXT_SPECIFIC, self.pin)
    }

    /// Reads an attribute that the token may not support.
    pub(super) fn optional(
        &self,
        object: Object,
        name: CK_ATTRIBUTE_TYPE,
    ) -> Result<Option<Vec<u8>>> {
        self.if_supported(|| self.session.attribute(object, name))
    }

    /// Calls `read`, or returns the default if this token always fails at `read` though it works
    /// otherwise.
    pub(super) fn if_supported<T: Default>(&self, read: impl Fn() -> Result<T>) -> Result<T> {
        read().or_else(|_| {
            let control = || self.session.attribute(self.key, CKA_KEY_TYPE).map(drop);
            Ok(retry_with_control(|| Ok(read().ok()), control)?.unwrap_or_default())
        })
    }
}
