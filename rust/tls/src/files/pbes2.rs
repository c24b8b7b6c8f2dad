//! Reads the parameters of PBES2, the usual encryption of keys and of PKCS #12 files.

use der::asn1::ObjectIdentifier;
use der::{Decode, Encode};
use pkcs5::pbes2::{DES_EDE3_CBC_OID, Kdf, Parameters};

use super::fields;
use crate::failure::{Failure, Result};

/// The derivation blocks the event loop. OpenSSL's default is 2,048, and OWASP asks for 1,300,000.
pub(super) const MAX_ITERATIONS: u64 = 10_000_000;
/// Bytes of memory times lanes. OpenSSL's default is 16 MiB.
const MAX_SCRYPT_COST: u64 = 1 << 30;

/// `None` if they are not supported. It refuses those that cost too much, and those on which
/// `pkcs5` panics: a short IV for DES, and a cost of zero for scrypt.
pub(super) fn read(der: &[u8]) -> Result<Option<Parameters>> {
    let damaged = || Failure::new("BAD_KEY", "its encryption parameters are damaged");
    let [_, cipher] = fields(der)[..] else { return Err(damaged()) };
    let cipher = cipher.to_der()?;
    let [id, iv] = fields(&cipher)[..] else { return Err(damaged()) };
    if id.decode_as::<ObjectIdentifier>() == Ok(DES_EDE3_CBC_OID) && iv.value().len() < 8 {
        return Err(damaged());
    }
    let Ok(parameters) = Parameters::from_der(der) else { return Ok(None) };
    match &parameters.kdf {
        Kdf::Pbkdf2(kdf) => check_cost(kdf.iteration_count.into(), MAX_ITERATIONS)?,
        Kdf::Scrypt(kdf) if kdf.cost_parameter == 0 => return Err(damaged()),
        Kdf::Scrypt(kdf) => {
            let each = 128 * u64::from(kdf.block_size) * u64::from(kdf.parallelization);
            check_cost(kdf.cost_parameter.saturating_mul(each), MAX_SCRYPT_COST)?;
        }
        _ => return Ok(None),
    }
    Ok(Some(parameters))
}

pub(super) fn check_cost(cost: u64, limit: u64) -> Result<()> {
    if cost <= limit {
        return Ok(());
    }
    let message = format!("its key derivation costs {cost}, and the limit is {limit}");
    Err(Failure::new("BAD_KEY", message))
}
