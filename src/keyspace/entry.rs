//! A key's entry in its database's table.
//!
//! ```text
//! | key | payload | deadline (0 or 8) | last use (3) | form (1) | deadline bit, length (1) |
//! ```
//!
//! The length is that of the payload and the deadline. A small set is the payload itself, so such
//! a key costs no allocation of its own. If its members have deadlines, the payload is
//!
//! ```text
//! | set | times (6 each) | their number (1) | the set's form (1) |
//! ```
//!
//! For any other set the payload is its place in one of the database's stores.

use super::usage::LastUse;
use crate::engine::expiry::{ExpiriesView, Time};
use crate::engine::runtime::memory::copy_short;
use crate::engine::set::View;
use crate::engine::table::Entries;

const TRAILER: usize = 5;
const MAX_LENGTH: usize = 127;
const HAS_EXPIRY: u8 = 0x80;
const EXPIRY_LEN: usize = size_of::<i64>();
/// Forms that no flat set has.
const STORED: u8 = 0;
const STORED_DATED: u8 = 1;
const INLINE_DATED: u8 = 3;

#[derive(Clone, Debug)]
pub struct Keys;

impl Entries for Keys {
    const LOAD: usize = 10;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        Entry(entry).key()
    }
}

/// *Dated* says that members have deadlines.
#[derive(Clone, Copy)]
pub enum Payload<'a> {
    Inline { form: u8, bytes: &'a [u8] },
    InlineDated { form: u8, bytes: &'a [u8], times: &'a [Time] },
    Stored { place: u32 },
    StoredDated { place: u32 },
}

impl<'a> Payload<'a> {
    /// `None` unless the set fits into its entry.
    #[inline(always)]
    pub fn inline(set: View<'a>, expiries: ExpiriesView<'a>, has_expiry: bool) -> Option<Self> {
        let (form, bytes) = set.flatten()?;
        let (payload, beside) = match expiries {
            ExpiriesView::None => (Self::Inline { form, bytes }, 0),
            ExpiriesView::Parallel(times) => {
                (Self::InlineDated { form, bytes, times }, size_of_val(times) + 2)
            }
            ExpiriesView::Indexed(_) => return None,
        };
        let length = bytes.len() + beside + if has_expiry { EXPIRY_LEN } else { 0 };
        (length <= MAX_LENGTH).then_some(payload)
    }

    /// Runs `use_value` on all of an entry that follows its key.
    #[inline(always)]
    pub fn encode(self, stamps: Stamps, use_value: impl FnOnce(&[u8])) {
        let mut value = [0; MAX_LENGTH + TRAILER];
        let mut length = 0;
        let mut put = |bytes: &[u8]| {
            copy_short(&mut value[length..], bytes);
            length += bytes.len();
        };
        let form = match self {
            Self::Inline { form, bytes } => {
                put(bytes);
                form
            }
            Self::InlineDated { form, bytes, times } => {
                put(bytes);
                put(times.as_flattened());
                put(&[times.len() as u8, form]);
                INLINE_DATED
            }
            Self::Stored { place } => {
                put(&place.to_le_bytes());
                STORED
            }
            Self::StoredDated { place } => {
                put(&place.to_le_bytes());
                STORED_DATED
            }
        };
        if let Some(expiry_time) = stamps.expiry_time {
            put(&expiry_time.to_le_bytes());
        }
        let last = length as u8 | if stamps.expiry_time.is_some() { HAS_EXPIRY } else { 0 };
        let LastUse([low, middle, high]) = stamps.last_use;
        value[length..][..TRAILER].copy_from_slice(&[low, middle, high, form, last]);
        use_value(&value[..length + TRAILER]);
    }
}

/// The times that an entry holds about its key.
#[derive(Clone, Copy)]
pub struct Stamps {
    pub last_use: LastUse,
    pub expiry_time: Option<i64>,
}

#[derive(Clone, Copy)]
pub struct Entry<'a>(pub &'a [u8]);

impl<'a> Entry<'a> {
    #[inline(always)]
    pub fn key(self) -> &'a [u8] {
        &self.0[..self.0.len() - TRAILER - usize::from(self.trailer()[4] & !HAS_EXPIRY)]
    }

    #[inline(always)]
    pub fn payload(self) -> Payload<'a> {
        let expiry_len = if self.has_expiry() { EXPIRY_LEN } else { 0 };
        let bytes = &self.0[self.key().len()..self.0.len() - TRAILER - expiry_len];
        match (self.trailer()[3], bytes) {
            (STORED, &[a, b, c, d]) => Payload::Stored { place: u32::from_le_bytes([a, b, c, d]) },
            (STORED_DATED, &[a, b, c, d]) => {
                Payload::StoredDated { place: u32::from_le_bytes([a, b, c, d]) }
            }
            (INLINE_DATED, &[ref both @ .., count, form]) => {
                let (bytes, times) =
                    both.split_at(both.len() - usize::from(count) * size_of::<Time>());
                Payload::InlineDated { form, bytes, times: times.as_chunks().0 }
            }
            (form, _) => Payload::Inline { form, bytes },
        }
    }

    #[inline]
    pub fn expiry_time(self) -> Option<i64> {
        if !self.has_expiry() {
            return None;
        }
        self.0[..self.0.len() - TRAILER].last_chunk().copied().map(i64::from_le_bytes)
    }

    /// A key lives through the millisecond of its deadline, as in Redis.
    #[inline]
    pub fn has_expired(self, now: i64) -> bool {
        self.expiry_time().is_some_and(|at| at < now)
    }

    #[inline(always)]
    fn has_expiry(self) -> bool {
        self.trailer()[4] & HAS_EXPIRY != 0
    }

    /// Whether the key, or any of its members, has a deadline.
    #[inline(always)]
    pub fn is_mortal(self) -> bool {
        self.has_expiry() | matches!(self.trailer()[3], STORED_DATED | INLINE_DATED)
    }

    #[inline(always)]
    pub fn last_use(self) -> LastUse {
        let [low, middle, high, ..] = *self.trailer();
        LastUse([low, middle, high])
    }

    #[inline(always)]
    fn trailer(self) -> &'a [u8; TRAILER] {
        self.0.last_chunk().expect("an entry ends in its trailer")
    }
}

#[inline]
pub fn set_last_use(entry: &mut [u8], LastUse(used): LastUse) {
    let trailer = entry.len() - TRAILER;
    entry[trailer..trailer + 3].copy_from_slice(&used);
}

/// The entry has a deadline already.
pub fn change_expiry(entry: &mut [u8], expiry_time: i64) {
    let end = entry.len() - TRAILER;
    entry[end - EXPIRY_LEN..end].copy_from_slice(&expiry_time.to_le_bytes());
}

/// The entry's set is in a store.
pub fn change_place(entry: &mut [u8], place: u32) {
    let start = Entry(entry).key().len();
    entry[start..start + size_of_val(&place)].copy_from_slice(&place.to_le_bytes());
}
