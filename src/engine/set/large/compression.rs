//! How a large set holds its members, and so what its table's entries mean.

use crate::engine::set::Member;
use crate::engine::set::pattern::entry;
use crate::engine::table::Hash;

/// Which members a large set holds otherwise than as text in its table. It keeps this for life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Compression {
    pub integers: bool,
    pub strings: bool,
}

impl Compression {
    /// Runs `use_entry` on what a table holds for a member.
    #[inline(always)]
    pub fn with_entry<R>(self, text: &[u8], use_entry: impl FnOnce(&[u8]) -> R) -> R {
        entry::with_entry(text, self.strings, use_entry)
    }

    /// Of a member's entry.
    #[inline(always)]
    pub fn hash_of(self, text: &[u8]) -> Hash {
        #[inline(never)]
        fn of_coded(text: &[u8]) -> Hash {
            entry::with_entry(text, true, Hash::of)
        }
        if entry::is_plain(text) || !self.strings { Hash::of(text) } else { of_coded(text) }
    }

    /// The inverse of [`Self::with_entry`].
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
