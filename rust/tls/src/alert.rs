//! The alerts for refusals that are made outside rustls, which has no call to send one.

use rustls::crypto::cipher::{MessageEncrypter, OutboundPlainMessage};
use rustls::{
    Connection, ConnectionTrafficSecrets, ContentType, HandshakeKind, ProtocolVersion,
    SupportedCipherSuite,
};

const FATAL: u8 = 2;
const HEADER_LENGTH: usize = 5;

/// The record of an alert, for a peer that does not yet expect ciphertext.
pub(crate) fn plain(description: u8) -> Vec<u8> {
    vec![ContentType::Alert.into(), 3, 3, 0, 2, FATAL, description]
}

/// The record of an alert that replaces this side's unsent flight. It is empty if the peer expects
/// ciphertext from a handshake that is not complete, since rustls gives its keys only after that.
pub(crate) fn in_place_of(tls: Connection, description: u8) -> Vec<u8> {
    if tls.is_handshaking() && (tls.wants_write() || tls.protocol_version().is_none()) {
        return plain(description);
    }
    let is_server = matches!(tls, Connection::Server(_));
    let is_resumed = tls.handshake_kind() == Some(HandshakeKind::Resumed);
    // Whichever side finishes first has begun to encrypt. The other still holds its Finished.
    let has_sent_finished = match tls.protocol_version() {
        Some(ProtocolVersion::TLSv1_3) => is_server,
        _ => is_server == is_resumed,
    };
    match has_sent_finished {
        true => encrypted(tls, description).unwrap_or_default(),
        false => plain(description),
    }
}

fn encrypted(mut tls: Connection, description: u8) -> Option<Vec<u8>> {
    let mut unsent = Vec::new();
    while tls.wants_write() {
        tls.write_tls(&mut unsent).ok()?;
    }
    let suite = tls.negotiated_cipher_suite()?;
    let (next, secrets) = tls.dangerous_extract_secrets().ok()?.tx;
    // The unsent records are session tickets. They are discarded, so no nonce is sent twice.
    let number = next.checked_sub(count_records(&unsent))?;
    let alert = [FATAL, description];
    let message = OutboundPlainMessage {
        typ: ContentType::Alert,
        version: ProtocolVersion::TLSv1_2,
        payload: alert[..].into(),
    };
    Some(encrypter(suite, secrets)?.encrypt(message, number).ok()?.encode())
}

fn encrypter(
    suite: SupportedCipherSuite,
    secrets: ConnectionTrafficSecrets,
) -> Option<Box<dyn MessageEncrypter>> {
    use ConnectionTrafficSecrets::*;
    let (Aes128Gcm { key, iv } | Aes256Gcm { key, iv } | Chacha20Poly1305 { key, iv }) = secrets
    else {
        return None;
    };
    Some(match suite {
        SupportedCipherSuite::Tls13(suite) => suite.aead_alg.encrypter(key, iv),
        SupportedCipherSuite::Tls12(suite) => {
            let shape = suite.aead_alg.key_block_shape();
            let (fixed, explicit) = iv.as_ref().split_at_checked(shape.fixed_iv_len)?;
            suite.aead_alg.encrypter(key, fixed, explicit)
        }
    })
}

fn count_records(mut bytes: &[u8]) -> u64 {
    let mut count = 0;
    while let Some(([.., high, low], rest)) = bytes.split_first_chunk::<HEADER_LENGTH>() {
        bytes = rest.get(u16::from_be_bytes([*high, *low]).into()..).unwrap_or_default();
        count += 1;
    }
    count
}
