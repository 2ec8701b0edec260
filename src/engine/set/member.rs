//! A member of a set, told apart once as an integer or a string.

use std::hash::{Hash, Hasher};

use super::pattern::{OwnedForm, Room, Template, entry};
use crate::engine::set::parse_integer;

/// A member. Only `Integer` stands for the canonical decimal form of a 64-bit integer;
/// [`Member::parse`] is the way in for bytes from outside. Members are equal if their bytes are.
#[derive(Clone, Copy, Debug)]
pub enum Member<'a> {
    Integer(i64),
    Text(&'a [u8]),
    /// A string that its set does not hold as text.
    Coded(Coded<'a>),
}

#[derive(Clone, Copy, Debug)]
pub enum Coded<'a> {
    Numbered(&'a OwnedForm, u64),
    /// An entry that holds digits.
    Entry(&'a [u8]),
    /// From the start of a template to the end of a payload.
    Templated(&'a [u8]),
}

const _: () = assert!(size_of::<Member<'_>>() == 24);

impl Coded<'_> {
    #[inline(never)]
    pub(super) fn spell(self, room: &mut Room) -> &[u8] {
        match self {
            Self::Numbered(form, number) => form.borrowed().spell(number, room),
            Self::Entry(entry) => entry::spell(entry, room),
            Self::Templated(bytes) => Template::spell(bytes, room),
        }
    }
}

impl<'a> Member<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Text(bytes), Self::Integer)
    }

    /// The member of a [marked](entry::is_marked) entry.
    #[inline(always)]
    pub(super) fn of_marked(entry: &'a [u8]) -> Self {
        entry::unescaped(entry).map_or(Self::Coded(Coded::Entry(entry)), Self::Text)
    }

    /// Runs `use_bytes` on the member as a client sees it. Allocates nothing.
    #[inline(always)]
    pub fn with_bytes<R>(self, use_bytes: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits;
        let mut room;
        use_bytes(match self {
            Self::Text(bytes) => bytes,
            Self::Integer(value) => {
                digits = itoa::Buffer::new();
                digits.format(value).as_bytes()
            }
            Self::Coded(coded) => {
                room = Room::default();
                coded.spell(&mut room)
            }
        })
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Text(_) | Self::Coded(_) => None,
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }
}

impl PartialEq for Member<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Integer(_), _) | (_, Self::Integer(_)) => {
                self.as_integer() == other.as_integer()
            }
            (Self::Text(ours), Self::Text(theirs)) => ours == theirs,
            (ours, theirs) => ours.with_bytes(|ours| theirs.with_bytes(|theirs| ours == theirs)),
        }
    }
}

impl Eq for Member<'_> {}

impl Hash for Member<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Self::Integer(value) => state.write_i64(value),
            string => string.with_bytes(|bytes| state.write(bytes)),
        }
    }
}
