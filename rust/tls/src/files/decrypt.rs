//! Keys under a passphrase: PKCS #8's encryption, and OpenSSL's older one for PEM.

use aes::{Aes128, Aes192, Aes256};
use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use der::{Decode, Encode, Reader, SliceReader};
use des::TdesEde3;
use md5::{Digest, Md5};
use pkcs5::pbes2::PBES2_OID;
use pkcs12::PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC as PKCS12_3DES;
use pkcs12::kdf::{Pkcs12KeyType, derive_key_utf8};
use pkcs12::pbe_params::{EncryptedPrivateKeyInfo, Pkcs12PbeParams};
use sha1::Sha1;
use zeroize::Zeroizing;

use super::pbes2::{self, MAX_ITERATIONS, check_cost};
use super::{Block, Bytes, fields};
use crate::failure::{Failure, Result};

/// The key's DER, or `None` if it is not encrypted.
pub(super) fn decrypt(block: &Block, passphrase: Option<&str>) -> Result<Option<Bytes>> {
    let first = SliceReader::new(&block.der).and_then(|mut it| it.tlv_bytes());
    let pkcs8 = first.and_then(EncryptedPrivateKeyInfo::from_der).ok();
    let needed = || passphrase.ok_or_else(|| refuse("it is encrypted; pass its passphrase"));
    let plain = match (&block.dek_info, pkcs8) {
        (Some(dek_info), _) => traditional(dek_info, &block.der, needed()?)?,
        (None, Some(info)) => from_pkcs8(&info, needed()?)?,
        (None, None) => return Ok(None),
    };
    // One wrong passphrase in 256 leaves padding that looks right.
    let plain = plain.map(Bytes::from).filter(|it| !fields(it).is_empty());
    plain.map(Some).ok_or_else(|| refuse("the passphrase is wrong, or the key is damaged"))
}

fn from_pkcs8(info: &EncryptedPrivateKeyInfo, passphrase: &str) -> Result<Option<Vec<u8>>> {
    let (algorithm, data) = (&info.encryption_algorithm, info.encrypted_data.as_bytes());
    let parameters = algorithm.parameters.to_der()?;
    if algorithm.oid == PKCS12_3DES {
        let Pkcs12PbeParams { salt, iterations } =
            Decode::from_der(&parameters).map_err(|_| unsupported())?;
        check_cost(iterations.unsigned_abs().into(), MAX_ITERATIONS)?;
        let derive = |part, length| {
            derive_key_utf8::<Sha1>(passphrase, salt.as_bytes(), part, iterations, length).ok()
        };
        let secrets = derive(Pkcs12KeyType::EncryptionKey, 24).zip(derive(Pkcs12KeyType::Iv, 8));
        return Ok(secrets.and_then(|(key, iv)| cbc::<TdesEde3>(&Zeroizing::new(key), &iv, data)));
    }
    if algorithm.oid != PBES2_OID {
        return Err(unsupported());
    }
    let scheme = pbes2::read(&parameters)?.ok_or_else(unsupported)?;
    match scheme.decrypt(passphrase, data) {
        Err(pkcs5::Error::UnsupportedAlgorithm { .. }) => Err(unsupported()),
        outcome => Ok(outcome.ok()),
    }
}

/// `dek_info` is as in `AES-256-CBC,<the IV in hex>`.
fn traditional(dek_info: &str, data: &[u8], passphrase: &str) -> Result<Option<Vec<u8>>> {
    let (cipher, hex) = dek_info.split_once(',').ok_or_else(unsupported)?;
    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
    let iv: Option<Vec<u8>> = (0..hex.len()).step_by(2).map(byte).collect();
    let Some(iv) = iv.filter(|iv| iv.len() >= 8) else { return Ok(None) };
    let round = |last: &[u8]| {
        Md5::new().chain_update(last).chain_update(passphrase).chain_update(&iv[..8]).finalize()
    };
    let first = round(&[]);
    let key = Zeroizing::new([first, round(&first)].concat());
    Ok(match cipher {
        "AES-128-CBC" => cbc::<Aes128>(&key[..16], &iv, data),
        "AES-192-CBC" => cbc::<Aes192>(&key[..24], &iv, data),
        "AES-256-CBC" => cbc::<Aes256>(&key, &iv, data),
        "DES-EDE3-CBC" => cbc::<TdesEde3>(&key[..24], &iv, data),
        _ => return Err(unsupported()),
    })
}

fn cbc<C: BlockCipherDecrypt + KeyInit>(key: &[u8], iv: &[u8], data: &[u8]) -> Option<Vec<u8>> {
    cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?.decrypt_padded_vec::<Pkcs7>(data).ok()
}

fn unsupported() -> Failure {
    refuse("it is encrypted in a way that is not supported; convert it with `openssl pkey -aes256`")
}

fn refuse(why: &str) -> Failure {
    Failure::new("BAD_KEY", why)
}
