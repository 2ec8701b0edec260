//! The byte layout of a key's entry in its database's hash table.
//!
//! An entry is one string of bytes that holds the key's name, its TTL, its LRU or LFU stamp and, if
//! it fits, the set itself. A key with a small set therefore costs no allocation of its own. The
//! table knows an entry's total length, so an entry is decoded from its end. Sizes are in bytes,
//! and numbers are little-endian.
//!
//! ```text
//!        │◄────── length ≤ 127 ──────►│◄────────── trailer ──────────►│
//! ┌──────┬──────────────┬─────────────┬─────────────┬─────┬───────────┐
//! │ key  │ payload      │ expiry time │ usage stamp │ tag │ last byte │
//! │ any  │ varies       │ 0 or 8      │ 3           │ 1   │ 1         │
//! └──────┴──────────────┴─────────────┴─────────────┴─────┴───────────┘
//! last byte: bit 7 = the expiry time is present, bits 0 to 6 = length
//! ```
//!
//! The tag says what the payload is:
//!
//! ```text
//! 0  STORED             │ index in `Stores::plain` (4) │
//! 1  STORED_WITH_TTLS   │ index in `Stores::with_ttls` (4) │
//! 3  INLINE_WITH_TTLS   │ set │ members' expiry times (6 each) │ their number (1) │ set's tag (1) │
//! any other             │ set │
//! ```
//!
//! An inline set is the bytes that [`View::flatten`] returns, along with a tag that describes them.
//! That tag is never 0, 1 or 3.

use super::usage::UsageStamp;
use crate::engine::expiry::{ExpiriesView, PackedTime};
use crate::engine::runtime::memory::copy_short;
use crate::engine::set::View;
use crate::engine::table::EntryFormat;

/// The length of the fixed part at an entry's end: usage stamp, tag and last byte.
const TRAILER: usize = 5;
/// The position of the tag within the trailer.
const TAG_AT: usize = 3;
/// The position of the last byte within the trailer.
const LAST_BYTE_AT: usize = 4;
/// The limit on payload and expiry time together, whose length has to fit in seven bits.
const MAX_LENGTH: usize = 127;
/// The bit of the last byte that says that the key has an expiry time.
const HAS_EXPIRY: u8 = 0x80;
const EXPIRY_LEN: usize = size_of::<i64>();
// Tags that `View::flatten` never returns.
const STORED: u8 = 0;
const STORED_WITH_TTLS: u8 = 1;
const INLINE_WITH_TTLS: u8 = 3;

/// Tells the generic hash table how to find the key in an entry of this layout.
#[derive(Clone, Debug)]
pub struct KeyEntries;

impl EntryFormat for KeyEntries {
    /// The mean number of entries in a bucket at which the table grows.
    const LOAD: usize = 10;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        KeyEntry(entry).key()
    }
}

/// An entry's set: either its bytes (*inline*) or its index in one of the database's stores.
/// `WithTtls` means that members have TTLs.
#[derive(Clone, Copy)]
pub enum EntryPayload<'a> {
    Inline { tag: u8, bytes: &'a [u8] },
    InlineWithTtls { tag: u8, bytes: &'a [u8], times: &'a [PackedTime] },
    Stored { index: u32 },
    StoredWithTtls { index: u32 },
}

impl<'a> EntryPayload<'a> {
    /// The inline payload for a set, or `None` if the set does not fit into an entry. `has_expiry`
    /// says that the entry also needs space for the key's expiry time.
    #[inline(always)]
    pub fn inline(set: View<'a>, expiries: ExpiriesView<'a>, has_expiry: bool) -> Option<Self> {
        let (tag, bytes) = set.flatten()?;
        let (payload, ttl_bytes) = match expiries {
            ExpiriesView::None => (Self::Inline { tag, bytes }, 0),
            ExpiriesView::Parallel(times) => {
                // The two extra bytes are the number of times and the set's tag.
                (Self::InlineWithTtls { tag, bytes, times }, size_of_val(times) + 2)
            }
            // Only a plain array of times, one for each member, can be inline.
            ExpiriesView::Indexed(_) => return None,
        };
        let length = bytes.len() + ttl_bytes + if has_expiry { EXPIRY_LEN } else { 0 };
        (length <= MAX_LENGTH).then_some(payload)
    }

    /// Encodes all of an entry that follows the key, and passes those bytes to `use_value`.
    #[inline(always)]
    pub fn encode(self, entry_times: EntryTimes, use_value: impl FnOnce(&[u8])) {
        let mut value = [0; MAX_LENGTH + TRAILER];
        let mut length = 0;
        let mut put = |bytes: &[u8]| {
            copy_short(&mut value[length..], bytes);
            length += bytes.len();
        };
        let tag = match self {
            Self::Inline { tag, bytes } => {
                put(bytes);
                tag
            }
            Self::InlineWithTtls { tag, bytes, times } => {
                put(bytes);
                put(times.as_flattened());
                put(&[times.len() as u8, tag]);
                INLINE_WITH_TTLS
            }
            Self::Stored { index } => {
                put(&index.to_le_bytes());
                STORED
            }
            Self::StoredWithTtls { index } => {
                put(&index.to_le_bytes());
                STORED_WITH_TTLS
            }
        };
        if let Some(expiry_time) = entry_times.expiry_time {
            put(&expiry_time.to_le_bytes());
        }
        let last = length as u8 | if entry_times.expiry_time.is_some() { HAS_EXPIRY } else { 0 };
        let UsageStamp([low, middle, high]) = entry_times.last_use;
        value[length..][..TRAILER].copy_from_slice(&[low, middle, high, tag, last]);
        use_value(&value[..length + TRAILER]);
    }
}

/// The times that an entry records for its key.
#[derive(Clone, Copy)]
pub struct EntryTimes {
    pub last_use: UsageStamp,
    /// In milliseconds since 1970. `None` if the key has no TTL.
    pub expiry_time: Option<i64>,
}

/// A view of one encoded entry, which decodes its fields on demand.
#[derive(Clone, Copy)]
pub struct KeyEntry<'a>(pub &'a [u8]);

impl<'a> KeyEntry<'a> {
    #[inline(always)]
    pub fn key(self) -> &'a [u8] {
        &self.0[..self.0.len() - TRAILER - usize::from(self.trailer()[LAST_BYTE_AT] & !HAS_EXPIRY)]
    }

    #[inline(always)]
    pub fn payload(self) -> EntryPayload<'a> {
        let expiry_len = if self.has_expiry() { EXPIRY_LEN } else { 0 };
        let bytes = &self.0[self.key().len()..self.0.len() - TRAILER - expiry_len];
        match (self.trailer()[TAG_AT], bytes) {
            (STORED, &[a, b, c, d]) => {
                EntryPayload::Stored { index: u32::from_le_bytes([a, b, c, d]) }
            }
            (STORED_WITH_TTLS, &[a, b, c, d]) => {
                EntryPayload::StoredWithTtls { index: u32::from_le_bytes([a, b, c, d]) }
            }
            (INLINE_WITH_TTLS, &[ref both @ .., count, tag]) => {
                let (bytes, times) =
                    both.split_at(both.len() - usize::from(count) * size_of::<PackedTime>());
                EntryPayload::InlineWithTtls { tag, bytes, times: times.as_chunks().0 }
            }
            (tag, _) => EntryPayload::Inline { tag, bytes },
        }
    }

    /// The key's own expiry time, in milliseconds since 1970.
    #[inline]
    pub fn expiry_time(self) -> Option<i64> {
        if !self.has_expiry() {
            return None;
        }
        self.0[..self.0.len() - TRAILER].last_chunk().copied().map(i64::from_le_bytes)
    }

    /// Whether the key's own TTL has run out. As in Redis, a key is still live during the
    /// millisecond of its expiry time.
    #[inline]
    pub fn has_expired(self, now: i64) -> bool {
        self.expiry_time().is_some_and(|at| at < now)
    }

    #[inline(always)]
    fn has_expiry(self) -> bool {
        self.trailer()[LAST_BYTE_AT] & HAS_EXPIRY != 0
    }

    /// Whether the key, or any of its members, has a TTL.
    #[inline(always)]
    pub fn has_any_ttl(self) -> bool {
        self.has_expiry() | matches!(self.trailer()[TAG_AT], STORED_WITH_TTLS | INLINE_WITH_TTLS)
    }

    #[inline(always)]
    pub fn last_use(self) -> UsageStamp {
        let [low, middle, high, ..] = *self.trailer();
        UsageStamp([low, middle, high])
    }

    #[inline(always)]
    fn trailer(self) -> &'a [u8; TRAILER] {
        self.0.last_chunk().expect("an entry ends in its trailer")
    }
}

/// Overwrites the entry's usage stamp in place.
#[inline]
pub fn set_last_use(entry: &mut [u8], UsageStamp(used): UsageStamp) {
    let trailer = entry.len() - TRAILER;
    entry[trailer..trailer + 3].copy_from_slice(&used);
}

/// Overwrites the key's expiry time in place. The entry must have one already.
pub fn change_expiry(entry: &mut [u8], expiry_time: i64) {
    let end = entry.len() - TRAILER;
    entry[end - EXPIRY_LEN..end].copy_from_slice(&expiry_time.to_le_bytes());
}

/// Overwrites the set's index in place. The entry's set must be in a store.
pub fn change_store_index(entry: &mut [u8], index: u32) {
    let start = KeyEntry(entry).key().len();
    entry[start..start + size_of_val(&index)].copy_from_slice(&index.to_le_bytes());
}
