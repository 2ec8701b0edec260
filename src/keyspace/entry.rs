//! A key's entry in its database's table.
//!
//! ```text
//! | key | payload | last use (3) | form (1) | deadline bit, payload length (1) |
//! ```
//!
//! A small set is the payload itself, so such a key costs no allocation of its own. For any
//! other the payload is its place in the database's store.

use crate::set::View;
use crate::table::Entries;

const TRAILER: usize = 5;
const MAX_PAYLOAD: usize = 127;
const HAS_DEADLINE: u8 = 0x80;
/// Forms that no flat set has.
const STORED: u8 = 0;
const STORED_WITH_MEMBER_DEADLINES: u8 = 1;

#[derive(Clone, Debug)]
pub struct Keys;

impl Entries for Keys {
    const LOAD: usize = 10;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        Entry(entry).key()
    }
}

/// Whole seconds, modulo 2^24, which is 194 days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LastUse([u8; 3]);

impl LastUse {
    #[inline]
    pub fn at(now_ms: i64) -> Self {
        let [low, middle, high, ..] = (now_ms / 1000).to_le_bytes();
        Self([low, middle, high])
    }

    pub fn idle_seconds(self, now_ms: i64) -> u32 {
        let number = |Self([low, middle, high])| u32::from_le_bytes([low, middle, high, 0]);
        number(Self::at(now_ms)).wrapping_sub(number(self)) % (1 << 24)
    }
}

#[derive(Clone, Copy)]
pub enum Payload<'a> {
    Inline { form: u8, bytes: &'a [u8] },
    Stored { place: u32, member_deadlines: bool },
}

impl<'a> Payload<'a> {
    #[inline]
    pub fn inline(set: View<'a>) -> Option<Self> {
        let (form, bytes) = set.flatten().filter(|(_, bytes)| bytes.len() <= MAX_PAYLOAD)?;
        Some(Self::Inline { form, bytes })
    }

    /// Runs `use_value` on all of an entry that follows its key.
    #[inline]
    pub fn encode(self, LastUse(used): LastUse, has_deadline: bool, use_value: impl FnOnce(&[u8])) {
        let place_bytes;
        let (form, payload) = match self {
            Self::Inline { form, bytes } => (form, bytes),
            Self::Stored { place, member_deadlines } => {
                place_bytes = place.to_le_bytes();
                (
                    if member_deadlines { STORED_WITH_MEMBER_DEADLINES } else { STORED },
                    &place_bytes[..],
                )
            }
        };
        let last = payload.len() as u8 | if has_deadline { HAS_DEADLINE } else { 0 };
        let mut value = [0; MAX_PAYLOAD + TRAILER];
        value[..payload.len()].copy_from_slice(payload);
        value[payload.len()..][..TRAILER].copy_from_slice(&[used[0], used[1], used[2], form, last]);
        use_value(&value[..payload.len() + TRAILER]);
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'a>(pub &'a [u8]);

impl<'a> Entry<'a> {
    #[inline(always)]
    pub fn key(self) -> &'a [u8] {
        &self.0[..self.0.len() - TRAILER - usize::from(self.trailer()[4] & !HAS_DEADLINE)]
    }

    #[inline(always)]
    pub fn payload(self) -> Payload<'a> {
        let bytes = &self.0[self.key().len()..self.0.len() - TRAILER];
        match (self.trailer()[3], bytes.first_chunk()) {
            (form @ (STORED | STORED_WITH_MEMBER_DEADLINES), Some(&place)) => Payload::Stored {
                place: u32::from_le_bytes(place),
                member_deadlines: form != STORED,
            },
            (form, _) => Payload::Inline { form, bytes },
        }
    }

    #[inline(always)]
    pub fn has_deadline(self) -> bool {
        self.trailer()[4] & HAS_DEADLINE != 0
    }

    /// Whether the key, or any of its members, has a deadline.
    #[inline(always)]
    pub fn is_mortal(self) -> bool {
        self.has_deadline() | (self.trailer()[3] == STORED_WITH_MEMBER_DEADLINES)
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

pub fn set_has_deadline(entry: &mut [u8], has_deadline: bool) {
    let last = entry.len() - 1;
    entry[last] = entry[last] & !HAS_DEADLINE | if has_deadline { HAS_DEADLINE } else { 0 };
}

pub fn set_has_member_deadlines(entry: &mut [u8], member_deadlines: bool) {
    entry[entry.len() - 2] = if member_deadlines { STORED_WITH_MEMBER_DEADLINES } else { STORED };
}
