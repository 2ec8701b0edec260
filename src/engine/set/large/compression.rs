//! The compression settings of a large set, which decide what the entries of its hash table mean.
//!
//! An *entry* is the bytes that the table stores for a member: the member itself, or a shorter
//! encoding of it (see [`entry`]).

use crate::engine::set::Member;
use crate::engine::set::pattern::entry;
use crate::engine::table::Hash;

/// The kinds of member that a large set compresses. A set keeps the settings with which it was
/// created, even if the directives change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Compression {
    /// Whether integers go into the ordered (Roaring-like) layout, or else into the table as text.
    pub integers: bool,
    /// Whether the set may have series, and packs hexadecimal digits in its table.
    pub strings: bool,
}

impl Compression {
    /// Calls `use_entry` with the entry that the table stores for the member `text`.
    #[inline(always)]
    pub fn with_entry<R>(self, text: &[u8], use_entry: impl FnOnce(&[u8]) -> R) -> R {
        entry::with_entry(text, self.strings, use_entry)
    }

    /// The hash of the entry that the table stores for the member `text`.
    #[inline(always)]
    pub fn hash_of(self, text: &[u8]) -> Hash {
        #[inline(never)]
        fn of_coded(text: &[u8]) -> Hash {
            entry::with_entry(text, true, Hash::of)
        }
        if entry::is_plain(text) || !self.strings { Hash::of(text) } else { of_coded(text) }
    }

    /// The member that `entry` stands for: the inverse of [`Self::with_entry`].
    #[inline(always)]
    pub fn member(self, entry: &[u8]) -> Member<'_> {
        if entry::is_marked(entry) && self.strings {
            Member::of_marked(entry)
        } else if self.integers {
            Member::Text(entry)
        } else {
            Member::parse(entry)
        }
    }
}
