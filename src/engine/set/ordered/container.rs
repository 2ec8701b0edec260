//! One container of an `Ordered` set (the integer layout), as in Roaring bitmaps: neighbouring
//! values, stored as offsets from a base in the narrowest representation that holds them.
//!
//! A *window* is an aligned range of 2^16 values. The base is always the start of one.
//!
//! ```text
//! offsets  covers           values           bytes
//! Bitmap   one window       3,072 to 65,536  | 1,024 words of 64 bits |
//! U16      one window       1 to 4,096       | 2 | 2 | 2 | ...            ascending
//! U32      several windows  1 to 256         |   4   |   4   | ...        ascending
//! U64      several windows  1 to 256         |       8       | ...        ascending
//! ```
//!
//! `U32` and `U64` are the *sparse* containers, which Roaring does not have. A container converts
//! itself between `U16` and `Bitmap`. All other changes of representation are up to `Ordered`.
//!
//! Several methods take `next_base`, the base of the following container if there is one. It is
//! only a hint, which helps to guess where in an array a value lies.

use std::ops::{ControlFlow, Range, RangeInclusive};

use rand::rngs::SmallRng;

use super::array::{self, ContainerInsertion, Offset, SearchKey};
use super::bitmap::Bitmap;
use crate::engine::runtime::memory;

/// The maximum number of values in a sparse container, so that an insertion moves at most 2 KB.
pub const SPARSE_MAX: usize = 256;
/// The maximum length of a `U16` array. With more values, a bitmap is smaller.
pub const ARRAY_MAX: usize = Bitmap::HEAP_SIZE / 2;
/// A bitmap with fewer values becomes an array. This is far enough below `ARRAY_MAX` that adding
/// and removing one value cannot convert back and forth.
const BITMAP_MIN: usize = ARRAY_MAX * 3 / 4;

/// Returns the start of the window (the aligned range of 2^16 values) that `value` lies in.
#[inline(always)]
pub fn window(value: u64) -> u64 {
    value & !0xffff
}

/// The values of one window, or a few values of several windows.
#[derive(Clone, Debug)]
pub struct Container {
    /// The start of a window, at or below the smallest value.
    pub base: u64,
    pub offsets: Offsets,
}

/// A container's values, each minus the container's base.
#[derive(Clone, Debug)]
pub enum Offsets {
    Bitmap(Bitmap),
    U16(Vec<u16>),
    U32(Vec<u32>),
    U64(Vec<u64>),
}

/// Evaluates one expression for a bitmap, and another for an array of any width.
macro_rules! by_kind {
    ($offsets:expr, $bitmap:pat => $on_bitmap:expr, $array:pat => $on_array:expr $(,)?) => {
        match $offsets {
            Offsets::Bitmap($bitmap) => $on_bitmap,
            Offsets::U16($array) => $on_array,
            Offsets::U32($array) => $on_array,
            Offsets::U64($array) => $on_array,
        }
    };
}

impl Container {
    /// Builds a container from ascending `values`. There must be at least one, and they must either
    /// lie in one window or number at most `SPARSE_MAX`.
    pub fn of(values: &[u64]) -> Self {
        let base = window(values[0]);
        let offsets = values.iter().map(|value| value - base);
        match values[values.len() - 1] - base {
            0..=0xffff => Self::of_array(base, offsets.map(|offset| offset as u16).collect()),
            0x1_0000..=0xffff_ffff => {
                Self { base, offsets: Offsets::U32(offsets.map(|offset| offset as u32).collect()) }
            }
            _ => Self { base, offsets: Offsets::U64(offsets.collect()) },
        }
    }

    /// Builds the container of the window at `base`, as a bitmap if that is smaller than the array.
    pub fn of_array(base: u64, offsets: Vec<u16>) -> Self {
        let dense = offsets.len() > ARRAY_MAX;
        let offsets =
            if dense { Offsets::Bitmap(Bitmap::of(&offsets)) } else { Offsets::U16(offsets) };
        Self { base, offsets }
    }

    #[inline]
    pub fn len(&self) -> usize {
        by_kind!(&self.offsets, bitmap => bitmap.len(), array => array.len())
    }

    /// Returns whether the representation is limited to one window, that is, not sparse.
    pub fn is_one_window(&self) -> bool {
        matches!(self.offsets, Offsets::Bitmap(_) | Offsets::U16(_))
    }

    /// Returns the starts of the windows of the smallest and of the largest value.
    #[inline]
    pub fn windows(&self) -> (u64, u64) {
        if self.is_one_window() {
            return (self.base, self.base);
        }
        (window(self.select(0)), window(self.select(self.len() - 1)))
    }

    #[inline]
    pub fn contains(&self, value: u64, next_base: Option<u64>) -> bool {
        let Some(search_key) = self.search_key(value, next_base) else { return false };
        by_kind!(
            &self.offsets,
            bitmap => search_key.offset.try_into().is_ok_and(|offset| bitmap.contains(offset)),
            array => array::search(array, search_key).is_ok(),
        )
    }

    #[inline]
    pub fn insert(&mut self, value: u64, next_base: Option<u64>) -> ContainerInsertion {
        let Some(search_key) = self.search_key(value, next_base) else {
            return ContainerInsertion::DoesNotFit;
        };
        let max_len = if self.is_one_window() { usize::MAX } else { SPARSE_MAX };
        let insertion = by_kind!(
            &mut self.offsets,
            bitmap => match search_key.offset.try_into().map(|offset| bitmap.set(offset, true)) {
                Ok(true) => ContainerInsertion::Added,
                Ok(false) => ContainerInsertion::Present,
                Err(_) => ContainerInsertion::DoesNotFit,
            },
            array => array::insert_sorted(array, search_key, max_len),
        );
        if let Offsets::U16(array) = &self.offsets
            && array.len() > ARRAY_MAX
        {
            self.offsets = Offsets::Bitmap(Bitmap::of(array));
        }
        insertion
    }

    /// Removes `value`, and returns whether it was present.
    pub fn remove(&mut self, value: u64, next_base: Option<u64>) -> bool {
        let Some(search_key) = self.search_key(value, next_base) else { return false };
        let removed = by_kind!(
            &mut self.offsets,
            bitmap => search_key.offset.try_into().is_ok_and(|offset| bitmap.set(offset, false)),
            array => array::search(array, search_key).map(|at| array::remove_at(array, at)).is_ok(),
        );
        if let Offsets::Bitmap(bitmap) = &self.offsets
            && bitmap.len() < BITMAP_MIN
        {
            self.offsets = Offsets::U16(bitmap.to_array());
        }
        removed
    }

    /// Returns a uniformly random value, given a uniformly random `rank` below the length. An array
    /// uses the rank, and a bitmap uses `rng` instead, since trying random bits is faster than
    /// counting up to the rank.
    #[inline]
    pub fn sample(&self, rank: usize, rng: &mut SmallRng) -> u64 {
        self.base
            + by_kind!(&self.offsets, bitmap => bitmap.sample(rng).wide(), array => array[rank].wide())
    }

    /// Removes and returns the value that [`Self::sample`] would return.
    #[inline]
    pub fn remove_sample(&mut self, rank: usize, rng: &mut SmallRng) -> u64 {
        let base = self.base;
        by_kind!(
            &mut self.offsets,
            bitmap => {
                let value = base + bitmap.sample(rng).wide();
                self.remove(value, None);
                value
            },
            array => base + array::remove_at(array, rank),
        )
    }

    /// Returns the value that has `rank` smaller ones.
    #[inline]
    pub fn select(&self, rank: usize) -> u64 {
        self.base
            + by_kind!(&self.offsets, bitmap => bitmap.select(rank).wide(), array => array[rank].wide())
    }

    #[inline]
    pub fn visit_from<B>(
        &self,
        from: u64,
        visit: &mut impl FnMut(u64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let from = from.saturating_sub(self.base);
        by_kind!(
            &self.offsets,
            bitmap => from.try_into().map_or(ControlFlow::Continue(()), |from| {
                bitmap.visit_from(from, |offset| visit(self.base + offset.wide()))
            }),
            array => array[array.partition_point(|offset| offset.wide() < from)..]
                .iter()
                .try_for_each(|offset| visit(self.base + offset.wide())),
        )
    }

    pub fn append_to(&self, values: &mut Vec<u64>) {
        crate::engine::runtime::step_counter::count(self.len() / 8);
        by_kind!(
            &self.offsets,
            bitmap => array::append(&bitmap.to_array(), self.base, values),
            array => array::append(array, self.base, values),
        );
    }

    /// Appends the values that lie in `span` to `values`, in ascending order.
    pub fn append_span(&self, span: &RangeInclusive<u64>, values: &mut Vec<u64>) {
        let ranks = self.ranks_in(span);
        if ranks.is_empty() {
            return;
        }
        crate::engine::runtime::step_counter::count(ranks.len() / 8);
        by_kind!(
            &self.offsets,
            bitmap => array::append(&bitmap.to_array()[ranks], self.base, values),
            array => array::append(&array[ranks], self.base, values),
        );
    }

    /// Returns the ranks of the values that lie in `span`.
    pub fn ranks_in(&self, span: &RangeInclusive<u64>) -> Range<usize> {
        self.rank(*span.start())..span.end().checked_add(1).map_or(self.len(), |end| self.rank(end))
    }

    /// Prefetches a container that is about to be read from start to end.
    #[inline]
    pub fn prefetch(&self) {
        by_kind!(&self.offsets, _ => {}, array => array::prefetch_spread(array));
    }

    /// Prefetches the cache lines that a search for `value` is likely to read, and `extra_lines`
    /// after them.
    #[inline(always)]
    pub fn prefetch_search(&self, value: u64, next_base: Option<u64>, extra_lines: usize) {
        let Some(search_key) = self.search_key(value, next_base) else { return };
        by_kind!(
            &self.offsets,
            bitmap => bitmap.prefetch(search_key.offset as u16),
            array => array::prefetch_search(array, search_key, extra_lines),
        );
    }

    pub fn heap_size(&self) -> usize {
        by_kind!(&self.offsets, _ => Bitmap::HEAP_SIZE, array => memory::heap_size(array))
    }

    /// Panics unless the values ascend, and their number suits the representation.
    pub fn check(&self) {
        let allowed = match &self.offsets {
            Offsets::Bitmap(bitmap) => {
                bitmap.check();
                BITMAP_MIN..=1 << 16
            }
            Offsets::U16(_) => 1..=ARRAY_MAX,
            Offsets::U32(_) | Offsets::U64(_) => 1..=SPARSE_MAX,
        };
        assert!(allowed.contains(&self.len()), "{} is not in {allowed:?}", self.len());
        assert_eq!(window(self.base), self.base);
        let mut values = Vec::new();
        self.append_to(&mut values);
        assert!(values.is_sorted_by(|a, b| a < b));
    }

    /// Returns how many values are smaller than `value`.
    #[inline]
    fn rank(&self, value: u64) -> usize {
        let Some(offset @ 1..) = value.checked_sub(self.base) else { return 0 };
        by_kind!(
            &self.offsets,
            bitmap => offset.try_into().map_or(bitmap.len(), |offset| bitmap.rank(offset)),
            array => if array[array.len() - 1].wide() < offset {
                array.len()
            } else {
                array.partition_point(|present| present.wide() < offset)
            },
        )
    }

    /// Converts `value` and `next_base` to offsets. Returns `None` if `value` is below the base.
    #[inline(always)]
    fn search_key(&self, value: u64, next_base: Option<u64>) -> Option<SearchKey> {
        Some(SearchKey {
            offset: value.checked_sub(self.base)?,
            limit: next_base.map(|it| it - self.base),
        })
    }
}
