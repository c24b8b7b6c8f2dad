//! PSS's padding, by AWS-LC, for a token that lacks PSS or, like some TPMs, uses the wrong salt
//! length. No private key is involved.

use aws_lc_sys::{
    EVP_sha256, EVP_sha384, EVP_sha512, RSA_free, RSA_padding_add_PKCS1_PSS_mgf1,
    RSA_public_key_from_bytes,
};

use crate::public_key::pair_of_integers;

/// A digest of SHA-256, SHA-384 or SHA-512 as TLS pads it: with a salt as long as the digest, and
/// MGF1 of the same hash.
pub(super) fn pad(digest: &[u8], modulus_bits: usize) -> Option<Vec<u8>> {
    let hash = match digest.len() {
        32 => EVP_sha256,
        48 => EVP_sha384,
        64 => EVP_sha512,
        _ => return None,
    };
    // The function takes a key, and uses only its size.
    let mut modulus = vec![0xff; modulus_bits.div_ceil(8)];
    *modulus.first_mut()? >>= modulus_bits.next_multiple_of(8) - modulus_bits;
    let key = pair_of_integers(&modulus, &[1, 0, 1])?;
    let mut padded = vec![0; modulus.len()];
    // SAFETY: `padded` is as long as the key's modulus, and `digest` as the hash's output. The key
    // is checked for null, and freed once.
    let status = unsafe {
        let key = RSA_public_key_from_bytes(key.as_ptr(), key.len());
        if key.is_null() {
            return None;
        }
        let (output, salt) = (padded.as_mut_ptr(), digest.len() as i32);
        let status =
            RSA_padding_add_PKCS1_PSS_mgf1(key, output, digest.as_ptr(), hash(), hash(), salt);
        RSA_free(key);
        status
    };
    (status == 1).then_some(padded)
}
