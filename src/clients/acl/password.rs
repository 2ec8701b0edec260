//! Hashes, compares and generates the passwords of ACL users. As in Redis, a password is stored as
//! its unsalted SHA-256.

use std::fmt;

use rand::Rng;
use ring::digest::{SHA256, digest};
use subtle::{Choice, ConstantTimeEq};

/// The SHA-256 of a password. It displays as 64 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PasswordHash([u8; 32]);

impl PasswordHash {
    pub fn of(password: &[u8]) -> Self {
        let mut hash = [0; 32];
        hash.copy_from_slice(digest(&SHA256, password).as_ref());
        Self(hash)
    }

    /// Parses exactly 64 lower-case hex digits.
    pub fn parse(digits: &[u8]) -> Option<Self> {
        let value = |digit: u8| match digit {
            b'0'..=b'9' => Some(digit - b'0'),
            b'a'..=b'f' => Some(digit - b'a' + 10),
            _ => None,
        };
        let (pairs, []) = digits.as_chunks() else { return None };
        let mut hash = [0; 32];
        if pairs.len() != hash.len() {
            return None;
        }
        for (byte, &[high, low]) in hash.iter_mut().zip(pairs) {
            *byte = value(high)? << 4 | value(low)?;
        }
        Some(Self(hash))
    }

    /// Returns true if this hash is one of `hashes`. The comparison is constant-time: its duration
    /// depends only on the number of `hashes`.
    pub fn is_among<'a>(&self, hashes: impl Iterator<Item = &'a Self>) -> bool {
        hashes.fold(Choice::from(0), |found, hash| found | hash.0.ct_eq(&self.0)).into()
    }
}

impl fmt::Display for PasswordHash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

/// Returns enough random hex digits for `bits` bits, for ACL GENPASS. They come from a
/// cryptographic generator that the operating system has seeded.
pub fn generate_password(bits: usize) -> Vec<u8> {
    let mut digits = vec![0; bits.div_ceil(4)];
    rand::rng().fill_bytes(&mut digits);
    for digit in &mut digits {
        *digit = b"0123456789abcdef"[usize::from(*digit % 16)];
    }
    digits
}
