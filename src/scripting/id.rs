//! The SHA-1 digest that identifies a script in the cache and in EVALSHA.

use std::fmt;
use std::hash::{Hash, Hasher};

use sha1_smol::Sha1;

/// The SHA-1 of a script's source, as 40 lower-case hex digits. Clients send it in that form, so a
/// lookup needs no decoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptId([u8; 40]);

impl ScriptId {
    pub fn of(source: &[u8]) -> Self {
        let digits = Sha1::from(source).digest().to_string();
        Self::parse(digits.as_bytes()).expect("a digest has 40 digits")
    }

    /// Accepts hex digits of either case, and returns `None` unless there are 40 bytes. The bytes
    /// are not validated: anything but hex digits gives an id that no script has.
    #[inline]
    pub(super) fn parse(digits: &[u8]) -> Option<Self> {
        let mut digits: [u8; 40] = digits.try_into().ok()?;
        digits.make_ascii_lowercase();
        Some(Self(digits))
    }
}

impl Hash for ScriptId {
    /// Hashes only the first 16 digits. Finding many scripts whose digests share these 64 bits is
    /// infeasible, so they cannot be used to flood the table.
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(&self.0[..16]);
    }
}

impl fmt::Display for ScriptId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(formatter)
    }
}
