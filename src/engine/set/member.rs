//! [`Member`], the borrowed value in which members go into a set and come out of it.
//!
//! To a client every member is a byte string. Sets store many of them as integers or in compressed
//! form, and a `Member` keeps that representation, so that text is parsed once and produced only
//! when needed.

use std::hash::{Hash, Hasher};

use super::pattern::{OwnedForm, Template, TextBuffer, entry};
use crate::engine::set::parse_integer;

/// A member of a set. Two members are equal if a client would see the same bytes.
///
/// Invariant: a member that is the canonical decimal form of an `i64` is always an `Integer`, and
/// never `Text`. Use [`Member::parse`] for bytes from outside.
#[derive(Clone, Copy, Debug)]
pub enum Member<'a> {
    Integer(i64),
    Text(&'a [u8]),
    /// A string that its set stores compressed. [`Member::with_bytes`] decodes it.
    Coded(Coded<'a>),
}

/// A compressed string, in one of the representations of [`pattern`](super::pattern).
#[derive(Clone, Copy, Debug)]
pub enum Coded<'a> {
    /// A number and its form, the fixed text around it: `user:N` and 7 stand for `user:7`.
    Numbered(&'a OwnedForm, u64),
    /// A hash table [entry](mod@entry) whose trailing hexadecimal digits are stored two to a byte.
    Entry(&'a [u8]),
    /// A slice of a small set's buffer. It starts with a [`Template`], the text that several
    /// members have in common, and ends with this member's payload: its number, or its hexadecimal
    /// digits two to a byte. The bytes in between belong to other templates and members.
    Templated(&'a [u8]),
}

const _: () = assert!(size_of::<Member<'_>>() == 24);

impl Coded<'_> {
    /// Writes the member's text into `buffer`, and returns it.
    #[inline(never)]
    pub(super) fn decode(self, buffer: &mut TextBuffer) -> &[u8] {
        match self {
            Self::Numbered(form, number) => form.borrowed().format_member(number, buffer),
            Self::Entry(entry) => entry::decode(entry, buffer),
            Self::Templated(bytes) => Template::decode(bytes, buffer),
        }
    }
}

impl<'a> Member<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Text(bytes), Self::Integer)
    }

    /// The member that a [marked](entry::is_marked) hash table entry stands for. Such an entry ends
    /// in a marker byte. That says either that its digits are compressed, or that it is plain text
    /// which was escaped because it happened to end in a marker.
    #[inline(always)]
    pub(super) fn of_marked(entry: &'a [u8]) -> Self {
        entry::unescaped(entry).map_or(Self::Coded(Coded::Entry(entry)), Self::Text)
    }

    /// Calls `use_bytes` with the member as a client sees it. Allocates nothing.
    #[inline(always)]
    pub fn with_bytes<R>(self, use_bytes: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits;
        let mut buffer;
        use_bytes(match self {
            Self::Text(bytes) => bytes,
            Self::Integer(value) => {
                digits = itoa::Buffer::new();
                digits.format(value).as_bytes()
            }
            Self::Coded(coded) => {
                buffer = TextBuffer::default();
                coded.decode(&mut buffer)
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
