//! The kinds of key, and checking a signature against one.

use aws_lc_rs::digest;
use der::asn1::UintRef;
use der::oid::db::rfc5912::{ID_EC_PUBLIC_KEY, ID_RSASSA_PSS};
use der::{Decode, Encode, Tag, Tagged};
use num_bigint::BigUint;
use rustls::pki_types::{
    AlgorithmIdentifier, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, alg_id,
};
use rustls::{SignatureAlgorithm, SignatureScheme};
use x509_cert::spki::SubjectPublicKeyInfoRef;

use crate::failure::{Failure, Result};
use crate::provider::PROVIDER;

pub(crate) const SUPPORTED: &str =
    "ECDSA P-256, P-384 or P-521, Ed25519, or RSA of 2,048 to 8,192 bits";
pub(crate) const PSS_ONLY: &str =
    "is of the type RSA-PSS, which is not supported; a plain RSA key signs with PSS too";
pub(crate) const EXPLICIT_CURVE: &str = "has explicit curve parameters, and TLS needs a named \
    curve; convert the key with `openssl ec -param_enc named_curve`";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum KeyKind {
    P256,
    P384,
    P521,
    Ed25519,
    Rsa,
}

impl KeyKind {
    pub(crate) const ALL: [Self; 5] =
        [Self::P256, Self::P384, Self::P521, Self::Ed25519, Self::Rsa];

    pub(crate) fn for_scheme(scheme: SignatureScheme) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.schemes().contains(&scheme))
    }

    /// The preferred one first.
    pub(crate) fn schemes(self) -> &'static [SignatureScheme] {
        use SignatureScheme::*;
        match self {
            Self::P256 => &[ECDSA_NISTP256_SHA256],
            Self::P384 => &[ECDSA_NISTP384_SHA384],
            Self::P521 => &[ECDSA_NISTP521_SHA512],
            Self::Ed25519 => &[ED25519],
            Self::Rsa => &[
                RSA_PSS_SHA256,
                RSA_PSS_SHA384,
                RSA_PSS_SHA512,
                RSA_PKCS1_SHA256,
                RSA_PKCS1_SHA384,
                RSA_PKCS1_SHA512,
            ],
        }
    }

    pub(crate) fn name(self) -> &'static str {
        ["P-256", "P-384", "P-521", "Ed25519", "RSA"][self as usize]
    }

    pub(crate) fn algorithm(self) -> SignatureAlgorithm {
        match self {
            Self::P256 | Self::P384 | Self::P521 => SignatureAlgorithm::ECDSA,
            Self::Ed25519 => SignatureAlgorithm::ED25519,
            Self::Rsa => SignatureAlgorithm::RSA,
        }
    }

    pub(crate) fn identifier(self) -> AlgorithmIdentifier {
        use alg_id::*;
        [ECDSA_P256, ECDSA_P384, ECDSA_P521, ED25519, RSA_ENCRYPTION][self as usize]
    }

    /// The bytes in each half of an ECDSA signature.
    fn width(self) -> Option<usize> {
        [Some(32), Some(48), Some(66), None, None][self as usize]
    }
}

/// The hash of a scheme. Ed25519 takes the message itself.
pub(crate) fn hash_of(scheme: SignatureScheme) -> Option<&'static digest::Algorithm> {
    use SignatureScheme::*;
    match scheme {
        ECDSA_NISTP256_SHA256 | RSA_PSS_SHA256 | RSA_PKCS1_SHA256 => Some(&digest::SHA256),
        ECDSA_NISTP384_SHA384 | RSA_PSS_SHA384 | RSA_PKCS1_SHA384 => Some(&digest::SHA384),
        ECDSA_NISTP521_SHA512 | RSA_PSS_SHA512 | RSA_PKCS1_SHA512 => Some(&digest::SHA512),
        _ => None,
    }
}

pub(crate) fn is_pss(scheme: SignatureScheme) -> bool {
    use SignatureScheme::*;
    matches!(scheme, RSA_PSS_SHA256 | RSA_PSS_SHA384 | RSA_PSS_SHA512)
}

pub(crate) fn verifier(
    scheme: SignatureScheme,
) -> Result<&'static dyn SignatureVerificationAlgorithm> {
    let mapping = PROVIDER.signature_verification_algorithms.mapping;
    let entry = mapping.iter().find(|entry| entry.0 == scheme);
    entry.map(|entry| entry.1[0]).ok_or_else(|| Failure::internal("the scheme is unknown"))
}

/// A public key that TLS can use.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PublicKey {
    pub(crate) kind: KeyKind,
    /// The key without its algorithm.
    bytes: Vec<u8>,
}

impl PublicKey {
    /// An error is the end of a sentence that begins with the key.
    pub(crate) fn new(kind: KeyKind, bytes: &[u8]) -> std::result::Result<Self, String> {
        if kind.width().is_some() && matches!(bytes, [2 | 3, ..]) {
            return Err("is a compressed point, which TLS forbids; convert the key with \
                `openssl ec -conv_form uncompressed`"
                .into());
        }
        let key = Self { kind, bytes: bytes.to_vec() };
        match key.rsa_bits() {
            // As the verifier does, this counts whole bytes.
            Some(bits) if !(2041..=8192).contains(&bits) => Err(rsa_size(bits)),
            _ => Ok(key),
        }
    }

    /// Reads a SubjectPublicKeyInfo.
    pub(crate) fn parse(der: &[u8]) -> std::result::Result<Self, String> {
        let info = SubjectPublicKeyInfoRef::from_der(der).map_err(|_| "is damaged")?;
        let bytes = info.subject_public_key.raw_bytes();
        let is_kind =
            |kind: &KeyKind| *rustls::sign::public_key_to_spki(&kind.identifier(), bytes) == *der;
        if let Some(kind) = KeyKind::ALL.into_iter().find(is_kind) {
            return Self::new(kind, bytes);
        }
        let is_named =
            info.algorithm.parameters.is_some_and(|it| it.tag() == Tag::ObjectIdentifier);
        Err(match info.algorithm.oid {
            ID_RSASSA_PSS => PSS_ONLY.into(),
            ID_EC_PUBLIC_KEY if !is_named => EXPLICIT_CURVE.into(),
            _ => format!("is none of {SUPPORTED}"),
        })
    }

    pub(crate) fn rsa_bits(&self) -> Option<u64> {
        self.rsa_numbers().map(|(modulus, _)| modulus.bits())
    }

    pub(crate) fn info(&self) -> SubjectPublicKeyInfoDer<'static> {
        rustls::sign::public_key_to_spki(&self.kind.identifier(), &self.bytes)
    }

    /// The signature as TLS encodes it, if it is good. A bad one is never sent: the peer could not
    /// say whose fault it was, and a faulty RSA signature can leak the key.
    pub(crate) fn checked(
        &self,
        scheme: SignatureScheme,
        message: &[u8],
        signature: &[u8],
    ) -> Result<Vec<u8>> {
        self.verified(verifier(scheme)?, message, signature).ok_or_else(|| {
            let (length, cause) = (signature.len(), self.diagnose(scheme, message, signature));
            let message = format!("the signer's {length} bytes are not a signature {cause}");
            Failure::new("BAD_SIGNATURE", message)
        })
    }

    pub(crate) fn verified(
        &self,
        verifier: &dyn SignatureVerificationAlgorithm,
        message: &[u8],
        signature: &[u8],
    ) -> Option<Vec<u8>> {
        // DER can by chance be as long as a raw signature, so both readings are tried.
        let mut readings = self.raw_as_der(signature).into_iter().chain([signature.to_vec()]);
        readings.find(|it| verifier.verify_signature(&self.bytes, message, it).is_ok())
    }

    /// Tries the usual mistakes, to name the one that was made.
    fn diagnose(&self, scheme: SignatureScheme, message: &[u8], signature: &[u8]) -> &'static str {
        let is_good =
            |verifier, message: &[u8]| self.verified(verifier, message, signature).is_some();
        let digest = hash_of(scheme).map(|hash| digest::digest(hash, message));
        let mut others = PROVIDER.signature_verification_algorithms.all.iter();
        if digest.zip(verifier(scheme).ok()).is_some_and(|(it, own)| is_good(own, it.as_ref())) {
            "of the message but of its hash; hash it exactly once"
        } else if others
            .any(|&it| it.public_key_alg_id() == self.kind.identifier() && is_good(it, message))
        {
            "in the scheme that was asked for; the key is right, but the hash or padding is not"
        } else if is_pss(scheme) && self.has_pss_padding(signature) {
            "that TLS accepts; the key is right, but the salt must be as long as the hash, and \
            MGF1 must use that hash"
        } else if signature.len() > 16 && signature.iter().all(u8::is_ascii_graphic) {
            "but text; decode its base64 or hex"
        } else {
            "by the expected key; is it the right key, and does it hash the message exactly once?"
        }
    }

    fn has_pss_padding(&self, signature: &[u8]) -> bool {
        const TRAILER: u8 = 0xbc;
        let Some((modulus, exponent)) = self.rsa_numbers() else { return false };
        signature.len() as u64 == modulus.bits().div_ceil(8)
            && BigUint::from_bytes_be(signature).modpow(&exponent, &modulus).to_bytes_le()[0]
                == TRAILER
    }

    fn rsa_numbers(&self) -> Option<(BigUint, BigUint)> {
        let numbers = Vec::<UintRef>::from_der(&self.bytes).ok();
        let [modulus, exponent] = numbers.filter(|_| self.kind == KeyKind::Rsa)?[..] else {
            return None;
        };
        Some([modulus, exponent].map(|it| BigUint::from_bytes_be(it.as_bytes())).into())
    }

    /// WebCrypto and PKCS #11 give `r` and `s` side by side.
    fn raw_as_der(&self, signature: &[u8]) -> Option<Vec<u8>> {
        let width = self.kind.width().filter(|width| signature.len() == 2 * width)?;
        pair_of_integers(&signature[..width], &signature[width..])
    }
}

/// The DER of an ECDSA signature, and of an RSA public key.
pub(crate) fn pair_of_integers(first: &[u8], second: &[u8]) -> Option<Vec<u8>> {
    [UintRef::new(first).ok()?, UintRef::new(second).ok()?].to_der().ok()
}

pub(crate) fn rsa_size(bits: u64) -> String {
    format!("is RSA of {bits} bits, and must have 2,048 to 8,192 bits")
}
