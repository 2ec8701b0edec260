//! A short run of pairs, each in as few bytes as their spread allows.
//!
//! ```text
//! | record 0 | record 1 | .. | padding |
//! record = (major - base.major) << minor_bits | (minor - base.minor), little-endian
//! ```
//!
//! Records compare as their pairs do. The padding lets each be read with one 16-byte load.

use super::Pair;
use crate::engine::runtime::memory;
use crate::engine::runtime::simd;

const LOAD: usize = size_of::<u128>();
const PADDING: usize = LOAD - 1;
/// Twice the standard deviation of a rank among 256 random values.
const GUESS_ERROR: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Leaf {
    base: Pair,
    bytes: Vec<u8>,
    len: u16,
    /// Of a record, in bytes.
    width: u8,
    major_bits: u8,
    minor_bits: u8,
}

/// The lowest and the highest value of one field.
#[derive(Clone, Copy)]
struct Spread(u64, u64);

impl Spread {
    fn bits(self) -> u32 {
        u64::BITS - (self.1 - self.0).leading_zeros()
    }

    /// Leaves as much room below the values as above them.
    fn base(self, bits: u32) -> u64 {
        let room = ones(bits) as u64 - (self.1 - self.0);
        self.0.saturating_sub(room / 2)
    }
}

#[inline(always)]
fn ones(bits: u32) -> u128 {
    u128::MAX.unbounded_shr(u128::BITS - bits)
}

impl Leaf {
    /// `pairs` ascend.
    pub fn of(pairs: &[Pair]) -> Self {
        let (Some(first), Some(last)) = (pairs.first(), pairs.last()) else {
            return Self::default();
        };
        let majors = Spread(first.major, last.major);
        let mut minors = Spread(u64::MAX, 0);
        for pair in pairs {
            minors = Spread(minors.0.min(pair.minor), minors.1.max(pair.minor));
        }
        let needed = majors.bits() + minors.bits();
        let width = needed.div_ceil(8).max(1);
        let major_bits = (majors.bits() + (width * 8 - needed).div_ceil(2)).min(u64::BITS);
        let minor_bits = (width * 8 - major_bits).min(u64::BITS);

        let mut leaf = Self {
            base: Pair { major: majors.base(major_bits), minor: minors.base(minor_bits) },
            bytes: Vec::new(),
            len: pairs.len() as u16,
            width: width as u8,
            major_bits: major_bits as u8,
            minor_bits: minor_bits as u8,
        };
        let size = pairs.len() * leaf.width() + PADDING;
        memory::reserve_snugly(&mut leaf.bytes, size);
        leaf.bytes.resize(size, 0);
        for (index, &pair) in pairs.iter().enumerate() {
            let record = leaf.encode(pair).expect("the fields were sized for these pairs");
            leaf.bytes[index * width as usize..][..LOAD].copy_from_slice(&record.to_le_bytes());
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
            major: self.base.major + (record >> self.minor_bits) as u64,
            minor: self.base.minor + (record & ones(self.minor_bits.into())) as u64,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Pair> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// How many pairs are below `pair`.
    #[inline]
    pub fn rank(&self, pair: Pair) -> usize {
        crate::engine::runtime::step_counter::count(1);
        let Some(major) = pair.major.checked_sub(self.base.major) else { return 0 };
        // A minor beyond its field carries over, to the lowest record of the next major.
        let minor = u128::from(pair.minor.saturating_sub(self.base.minor));
        let bound = (u128::from(major) << self.minor_bits) + minor.min(1 << self.minor_bits);
        // Times are mostly added at the end and taken from the front.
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

    /// The index of a record below `bound` and of a later one that is not, as the first and the
    /// last record are. Most leaves are evenly filled, so a guess spares most cache misses.
    #[inline(always)]
    fn bracket(&self, bound: u128) -> (usize, usize) {
        let last = self.len() - 1;
        let lowest = self.record(0);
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

    /// `index` is the pair's rank.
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
        memory::reserve_snugly(&mut self.bytes, width);
        self.bytes.resize(end + width + PADDING, 0);
        self.bytes.copy_within(start..end, start + width);
        self.bytes[start..start + width].copy_from_slice(&record.to_le_bytes()[..width]);
        self.len += 1;
    }

    /// For a pair of the same rank as the one that is there. Tells whether it fitted.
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
        let bytes = self.bytes[index * self.width()..].first_chunk().expect("the run is padded");
        u128::from_le_bytes(*bytes) & ones(u32::from(self.width) * 8)
    }

    /// `None` if the pair lies outside what the fields can hold.
    #[inline]
    fn encode(&self, pair: Pair) -> Option<u128> {
        let major = u128::from(pair.major.checked_sub(self.base.major)?);
        let minor = u128::from(pair.minor.checked_sub(self.base.minor)?);
        let fits = self.width > 0 && major >> self.major_bits == 0 && minor >> self.minor_bits == 0;
        fits.then_some(major << self.minor_bits | minor)
    }
}
