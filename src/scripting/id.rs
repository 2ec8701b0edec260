//! The name by which a script is cached.

use std::fmt;
use std::hash::{Hash, Hasher};

use sha1_smol::Sha1;

/// The SHA-1 of a script's source, in the hexadecimal digits by which clients name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptId([u8; 40]);

impl ScriptId {
    pub fn of(source: &[u8]) -> Self {
        let digits = Sha1::from(source).digest().to_string();
        Self::parse(digits.as_bytes()).expect("a digest has 40 digits")
    }

    /// Takes digits of either case. Any other 40 bytes give an id that no script has.
    #[inline]
    pub(super) fn parse(digits: &[u8]) -> Option<Self> {
        let mut digits: [u8; 40] = digits.try_into().ok()?;
        digits.make_ascii_lowercase();
        Some(Self(digits))
    }
}

impl Hash for ScriptId {
    /// Many scripts that agree in these 64 bits cannot be found.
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
