//! Session tickets, and the keys that encrypt them.
//!
//! A ticket is a random salt and then AES-256-GCM's output. Its own key is derived from the 48
//! bytes, the salt and the server's [`Scope`], so a nonce is never used twice.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{digest, hmac, rand};
use rustls::RootCertStore;
use rustls::pki_types::{CertificateRevocationListDer, UnixTime};
use rustls::server::ProducesTickets;
use zeroize::Zeroizing;

use crate::failure::{Failure, Result};

/// How many seconds a generated key encrypts for before it rotates.
const ROTATION: u64 = 6 * 60 * 60;
/// How many seconds a ticket is accepted, however long its key lasts.
const LIFETIME: u64 = 2 * ROTATION;
/// Changes with a ticket's contents, so that releases which share a key cannot misread each other.
const FORMAT: &[u8] = b"fermata ticket 1, rustls 0.23";
const SALT_LENGTH: usize = 24;
/// As in Node.
const KEY_LENGTH: usize = 48;

pub(crate) type TicketKey = Zeroizing<[u8; KEY_LENGTH]>;

pub(crate) struct Tickets {
    scope: Scope,
    keys: Mutex<Keys>,
}

/// A hash of how a server checks clients. A resumed session skips those checks, so its ticket
/// decrypts only where they are the same.
pub(crate) struct Scope(digest::Digest);

#[derive(Clone)]
struct Keys {
    current: TicketKey,
    previous: Option<TicketKey>,
    /// `None` once the program has read or set the key, since other servers may then have it too.
    rotates_at: Option<u64>,
}

impl Tickets {
    pub(crate) fn new(scope: Scope) -> Result<Self> {
        Ok(Self { scope, keys: Mutex::new(Keys::random(None)?) })
    }

    /// The current key, which no longer rotates.
    pub(crate) fn share_key(&self) -> Result<TicketKey> {
        let mut keys = self.keys()?;
        keys.rotates_at = None;
        Ok(keys.current.clone())
    }

    pub(crate) fn set_key(&self, key: TicketKey) -> Result<()> {
        self.keys().map(|mut keys| keys.set(key))
    }

    /// Takes over the keys of `earlier`, if they are shared. A key that was set here stays current.
    pub(crate) fn inherit(&self, earlier: &Self) -> Result<()> {
        let mut inherited = earlier.keys()?.clone();
        if inherited.rotates_at.is_none() {
            let mut keys = self.keys()?;
            if keys.rotates_at.is_none() {
                inherited.set(keys.current.clone());
            }
            *keys = inherited;
        }
        Ok(())
    }

    /// Rotates them first, if that is due.
    fn keys(&self) -> Result<MutexGuard<'_, Keys>> {
        let mut keys = self.keys.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(overdue) = keys.rotates_at.and_then(|due| now().checked_sub(due)) {
            *keys = Keys::random((overdue < ROTATION).then(|| keys.current.clone()))?;
        }
        Ok(keys)
    }

    fn cipher(&self, key: &TicketKey, salt: &[u8; SALT_LENGTH]) -> Option<(LessSafeKey, Nonce)> {
        let input = [FORMAT, self.scope.0.as_ref(), salt].concat();
        let derived = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key[..]), &input);
        let key = UnboundKey::new(&AES_256_GCM, derived.as_ref()).ok()?;
        Some((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; NONCE_LEN])))
    }
}

impl ProducesTickets for Tickets {
    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        let mut salt = [0; SALT_LENGTH];
        rand::fill(&mut salt).ok()?;
        let (cipher, nonce) = self.cipher(&self.keys().ok()?.current, &salt)?;
        let mut body = [&(now() + LIFETIME).to_be_bytes(), session].concat();
        cipher.seal_in_place_append_tag(nonce, Aad::empty(), &mut body).ok()?;
        Some([&salt[..], &body].concat())
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        let (salt, encrypted) = ticket.split_first_chunk()?;
        let Keys { current, previous, .. } = self.keys().ok()?.clone();
        [Some(current), previous].iter().flatten().find_map(|key| {
            let (cipher, nonce) = self.cipher(key, salt)?;
            let mut body = Zeroizing::new(encrypted.to_vec());
            let plain = cipher.open_in_place(nonce, Aad::empty(), &mut body).ok()?;
            let (not_after, session) = plain.split_first_chunk()?;
            (now() <= u64::from_be_bytes(*not_after)).then(|| session.to_vec())
        })
    }

    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        LIFETIME as u32
    }
}

impl fmt::Debug for Tickets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tickets")
    }
}

impl Scope {
    /// The order of the authorities and of the lists makes no difference.
    pub(crate) fn new(
        authorities: &RootCertStore,
        lists: &[CertificateRevocationListDer],
        requires_certificate: bool,
    ) -> Self {
        let hash = |bytes: &[u8]| digest::digest(&digest::SHA256, bytes);
        let mut hashes = Vec::from_iter(authorities.roots.iter().map(|it| {
            let constraints = it.name_constraints.as_deref().unwrap_or_default();
            let parts = [&it.subject[..], &it.subject_public_key_info, constraints];
            parts.map(|part| hash(part).as_ref().to_vec()).concat()
        }));
        hashes.extend(lists.iter().map(|list| hash(list).as_ref().to_vec()));
        hashes.sort();
        hashes.dedup();
        hashes.push(vec![requires_certificate.into()]);
        Self(hash(&hashes.concat()))
    }
}

impl Keys {
    fn random(previous: Option<TicketKey>) -> Result<Self> {
        let mut current = TicketKey::new([0; KEY_LENGTH]);
        rand::fill(&mut current[..]).map_err(Failure::internal)?;
        Ok(Self { current, previous, rotates_at: Some(now() + ROTATION) })
    }

    /// Setting the current key again keeps the previous one.
    fn set(&mut self, key: TicketKey) {
        self.rotates_at = None;
        if key != self.current {
            self.previous = Some(std::mem::replace(&mut self.current, key));
        }
    }
}

fn now() -> u64 {
    UnixTime::now().as_secs()
}
