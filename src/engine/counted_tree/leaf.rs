//! A leaf of the counted B-tree: sorted pairs, compressed by frame-of-reference encoding.
//!
//! Each pair is stored as its distance from the leaf's base pair, in a record of as few whole bytes
//! as the ranges of the keys and values allow. All records of a leaf have the same width.
//!
//! ```text
//! | record 0 | record 1 | .. | 15 bytes of padding |
//! record = (key - base.key) << value_bits | (value - base.value), little-endian
//! ```
//!
//! Records compare as their pairs do, so a search does not decode them. The padding lets each
//! record be read with one 16-byte load. Inserting a pair that the fields cannot hold encodes the
//! whole leaf again.

use super::Pair;
use crate::engine::runtime::memory;
use crate::engine::runtime::simd;

/// The number of bytes that are loaded to read one record.
const LOAD_BYTES: usize = size_of::<u128>();
const PADDING: usize = LOAD_BYTES - 1;
/// How far a search looks on each side of an interpolated guess. It is twice the standard deviation
/// of a rank among 256 random values.
const GUESS_ERROR: usize = 16;

/// A short, sorted, compressed array of pairs.
#[derive(Clone, Debug, Default)]
pub struct LeafNode {
    /// The frame of reference. Its key and its value are each at or below those of every pair.
    base: Pair,
    bytes: Vec<u8>,
    len: u16,
    /// The size of a record, in bytes.
    width: u8,
    /// The width of a record's key field, in bits.
    key_bits: u8,
    /// The width of a record's value field, in bits.
    value_bits: u8,
}

/// The lowest and the highest number that one field of the records must hold.
#[derive(Clone, Copy)]
struct FieldRange(u64, u64);

impl FieldRange {
    /// Returns how many bits a distance within the range needs.
    fn bits(self) -> u32 {
        u64::BITS - (self.1 - self.0).leading_zeros()
    }

    /// Chooses the base for a field of `bits` bits, so that later insertions have as much slack
    /// below the range as above it.
    fn base(self, bits: u32) -> u64 {
        let slack = ones(bits) as u64 - (self.1 - self.0);
        self.0.saturating_sub(slack / 2)
    }
}

/// Returns a number whose low `bits` bits are set.
#[inline(always)]
fn ones(bits: u32) -> u128 {
    u128::MAX.unbounded_shr(u128::BITS - bits)
}

impl LeafNode {
    /// Encodes `pairs`, which must be sorted. The spare bits of a record are divided between both
    /// fields.
    pub fn of(pairs: &[Pair]) -> Self {
        let (Some(first), Some(last)) = (pairs.first(), pairs.last()) else {
            return Self::default();
        };
        let keys = FieldRange(first.key, last.key);
        let mut values = FieldRange(u64::MAX, 0);
        for pair in pairs {
            values = FieldRange(values.0.min(pair.value), values.1.max(pair.value));
        }
        let needed = keys.bits() + values.bits();
        let width = needed.div_ceil(8).max(1);
        let key_bits = (keys.bits() + (width * 8 - needed).div_ceil(2)).min(u64::BITS);
        let value_bits = (width * 8 - key_bits).min(u64::BITS);

        let mut leaf = Self {
            base: Pair { key: keys.base(key_bits), value: values.base(value_bits) },
            bytes: Vec::new(),
            len: pairs.len() as u16,
            width: width as u8,
            key_bits: key_bits as u8,
            value_bits: value_bits as u8,
        };
        let size = pairs.len() * leaf.width() + PADDING;
        memory::reserve_tight(&mut leaf.bytes, size);
        leaf.bytes.resize(size, 0);
        for (index, &pair) in pairs.iter().enumerate() {
            let record = leaf.encode(pair).expect("the fields were sized for these pairs");
            leaf.bytes[index * width as usize..][..LOAD_BYTES]
                .copy_from_slice(&record.to_le_bytes());
        }
        leaf
    }

    #[inline]
    pub fn len(&self) -> usize {
        usize::from(self.len)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Pair {
        let record = self.record(index);
        Pair {
            key: self.base.key + (record >> self.value_bits) as u64,
            value: self.base.value + (record & ones(self.value_bits.into())) as u64,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Pair> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Returns how many pairs are below `pair`.
    #[inline]
    pub fn rank(&self, pair: Pair) -> usize {
        crate::engine::runtime::step_counter::count(1);
        let Some(key_offset) = pair.key.checked_sub(self.base.key) else { return 0 };
        // A value too large for its field carries over, to the lowest record of the next key.
        let value_offset = u128::from(pair.value.saturating_sub(self.base.value));
        let bound =
            (u128::from(key_offset) << self.value_bits) + value_offset.min(1 << self.value_bits);
        // Expiry times are mostly added at the end and removed from the front, so try the ends
        // first.
        if self.len == 0 || bound <= self.record(0) {
            return 0;
        } else if self.record(self.len() - 1) < bound {
            return self.len();
        }
        let (mut below, above) = self.bracket(bound);
        let mut span = above - below;
        while span > 1 {
            let middle = below + span / 2;
            below = std::hint::select_unpredictable(self.record(middle) < bound, middle, below);
            span -= span / 2;
        }
        below + 1
    }

    #[inline]
    pub fn prefetch(&self) {
        for byte in self.bytes.iter().step_by(64) {
            simd::prefetch(byte);
        }
    }

    /// Narrows a search by interpolation. Returns the index of a record below `bound`, and of a
    /// later one that is not. The first record must be below `bound`, and the last one must not.
    /// The records of most leaves are evenly spread, so the guess avoids most cache misses.
    #[inline(always)]
    fn bracket(&self, bound: u128) -> (usize, usize) {
        let last = self.len() - 1;
        let lowest = self.record(0);
        // At most the top seven bytes of a distance, so that multiplying by an index fits a `u64`.
        let leading =
            |record: u128| ((record - lowest) >> (self.width.saturating_sub(7) * 8)) as u64;
        let guess = (leading(bound) * last as u64 / (leading(self.record(last)) + 1)) as usize;
        let below = guess.saturating_sub(GUESS_ERROR);
        let above = last.min(guess + GUESS_ERROR);
        simd::prefetch(&self.bytes[guess * self.width()]);
        if bound <= self.record(below) {
            (0, below)
        } else if self.record(above) < bound {
            (above, last)
        } else {
            (below, above)
        }
    }

    /// Inserts `pair` at `index`, which must be its rank.
    pub fn insert(&mut self, index: usize, pair: Pair) {
        let Some(record) = self.encode(pair) else {
            let mut pairs = Vec::with_capacity(self.len() + 1);
            pairs.extend(self.iter());
            pairs.insert(index, pair);
            *self = Self::of(&pairs);
            return;
        };
        let width = self.width();
        let start = index * width;
        let end = self.len() * width;
        memory::reserve_tight(&mut self.bytes, width);
        self.bytes.resize(end + width + PADDING, 0);
        self.bytes.copy_within(start..end, start + width);
        self.bytes[start..start + width].copy_from_slice(&record.to_le_bytes()[..width]);
        self.len += 1;
    }

    /// Overwrites the pair at `index` with `pair`, which must keep the order. Returns false, and
    /// changes nothing, if the fields cannot hold `pair`.
    pub fn replace(&mut self, index: usize, pair: Pair) -> bool {
        let Some(record) = self.encode(pair) else { return false };
        let width = self.width();
        self.bytes[index * width..][..width].copy_from_slice(&record.to_le_bytes()[..width]);
        true
    }

    pub fn remove(&mut self, index: usize) {
        let width = self.width();
        self.bytes.drain(index * width..(index + 1) * width);
        memory::trim(&mut self.bytes);
        self.len -= 1;
    }

    /// Moves the records to a new allocation, for defragmentation.
    pub fn relocate(&mut self) {
        memory::relocate(&mut self.bytes);
    }

    pub fn heap_size(&self) -> usize {
        memory::heap_size(&self.bytes)
    }

    #[inline(always)]
    fn width(&self) -> usize {
        usize::from(self.width)
    }

    #[inline(always)]
    fn record(&self, index: usize) -> u128 {
        let bytes =
            self.bytes[index * self.width()..].first_chunk().expect("the records are padded");
        u128::from_le_bytes(*bytes) & ones(u32::from(self.width) * 8)
    }

    /// Returns the record for `pair`, or `None` if the fields cannot hold it.
    #[inline]
    fn encode(&self, pair: Pair) -> Option<u128> {
        let key_offset = u128::from(pair.key.checked_sub(self.base.key)?);
        let value_offset = u128::from(pair.value.checked_sub(self.base.value)?);
        let fits = self.width > 0
            && key_offset >> self.key_bits == 0
            && value_offset >> self.value_bits == 0;
        fits.then_some(key_offset << self.value_bits | value_offset)
    }
}
