//! A member of a set, told apart once as an integer or a string.

use crate::text::parse_integer;

/// A member. `Text` never holds the canonical decimal form of a 64-bit integer, so equal members
/// compare equal; [`Member::parse`] is the way in for bytes from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Member<'a> {
    Integer(i64),
    Text(&'a [u8]),
}

impl<'a> Member<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Text(bytes), Self::Integer)
    }

    /// Runs `use_bytes` on the member as a client sees it.
    #[inline]
    pub fn with_bytes<R>(self, use_bytes: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits = itoa::Buffer::new();
        use_bytes(match self {
            Self::Integer(value) => digits.format(value).as_bytes(),
            Self::Text(bytes) => bytes,
        })
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Text(_) => None,
        }
    }

    #[inline]
    pub fn as_text(self) -> Option<&'a [u8]> {
        match self {
            Self::Integer(_) => None,
            Self::Text(bytes) => Some(bytes),
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }
}
