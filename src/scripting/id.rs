//! The name by which a script is cached.

use std::fmt;

use sha1_smol::{Digest, Sha1};

/// The SHA-1 of a script's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScriptId(Digest);

impl ScriptId {
    pub fn of(source: &[u8]) -> Self {
        Self(Sha1::from(source).digest())
    }

    /// Reads 40 hex digits of either case.
    pub fn parse(digits: &[u8]) -> Option<Self> {
        if !digits.iter().all(u8::is_ascii_hexdigit) {
            return None;
        }
        str::from_utf8(digits).ok()?.parse().ok().map(Self)
    }
}

impl fmt::Display for ScriptId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
