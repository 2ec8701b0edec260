//! A stretch of values, stored as offsets from a base in the narrowest form that holds them.

use std::ops::{ControlFlow, Range, RangeInclusive};

use rand::rngs::SmallRng;

use super::array::{self, Insertion, Offset, Sought};
use super::bitmap::Bitmap;
use crate::engine::runtime::memory;

/// A leaf that spans windows holds at most this many values, so an insertion moves at most 2 KB.
pub const SPARSE_MAX: usize = 256;
/// Above this, a window's bitmap is smaller than its array.
pub const ARRAY_MAX: usize = Bitmap::HEAP_SIZE / 2;
/// Far enough below `ARRAY_MAX` that adding and removing one value cannot convert back and forth.
const BITMAP_MIN: usize = ARRAY_MAX * 3 / 4;

/// The first value of the aligned run of 2^16 that `value` lies in.
#[inline(always)]
pub fn window(value: u64) -> u64 {
    value & !0xffff
}

#[derive(Clone, Debug)]
pub struct Leaf {
    /// The start of a window, at or below the smallest value.
    pub base: u64,
    pub offsets: Offsets,
}

#[derive(Clone, Debug)]
pub enum Offsets {
    Bitmap(Bitmap),
    U16(Vec<u16>),
    U32(Vec<u32>),
    U64(Vec<u64>),
}

/// Evaluates one expression for a bitmap, and another for an array of any width.
macro_rules! by_form {
    ($offsets:expr, $bitmap:pat => $on_bitmap:expr, $array:pat => $on_array:expr $(,)?) => {
        match $offsets {
            Offsets::Bitmap($bitmap) => $on_bitmap,
            Offsets::U16($array) => $on_array,
            Offsets::U32($array) => $on_array,
            Offsets::U64($array) => $on_array,
        }
    };
}

impl Leaf {
    /// `values` ascend, and either share a window or are at most `SPARSE_MAX`.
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

    pub fn of_array(base: u64, offsets: Vec<u16>) -> Self {
        let dense = offsets.len() > ARRAY_MAX;
        let offsets =
            if dense { Offsets::Bitmap(Bitmap::of(&offsets)) } else { Offsets::U16(offsets) };
        Self { base, offsets }
    }

    #[inline]
    pub fn len(&self) -> usize {
        by_form!(&self.offsets, bitmap => bitmap.len(), array => array.len())
    }

    pub fn is_one_window(&self) -> bool {
        matches!(self.offsets, Offsets::Bitmap(_) | Offsets::U16(_))
    }

    /// The windows of the smallest and the largest value.
    #[inline]
    pub fn windows(&self) -> (u64, u64) {
        if self.is_one_window() {
            return (self.base, self.base);
        }
        (window(self.select(0)), window(self.select(self.len() - 1)))
    }

    /// `next` is the base of the next leaf, here and below.
    #[inline]
    pub fn contains(&self, value: u64, next: Option<u64>) -> bool {
        let Some(sought) = self.sought(value, next) else { return false };
        by_form!(
            &self.offsets,
            bitmap => sought.offset.try_into().is_ok_and(|offset| bitmap.contains(offset)),
            array => array::search(array, sought).is_ok(),
        )
    }

    #[inline]
    pub fn insert(&mut self, value: u64, next: Option<u64>) -> Insertion {
        let Some(sought) = self.sought(value, next) else { return Insertion::NoRoom };
        let room = if self.is_one_window() { usize::MAX } else { SPARSE_MAX };
        let insertion = by_form!(
            &mut self.offsets,
            bitmap => match sought.offset.try_into().map(|offset| bitmap.set(offset, true)) {
                Ok(true) => Insertion::Added,
                Ok(false) => Insertion::Present,
                Err(_) => Insertion::NoRoom,
            },
            array => array::insert_sorted(array, sought, room),
        );
        if let Offsets::U16(array) = &self.offsets
            && array.len() > ARRAY_MAX
        {
            self.offsets = Offsets::Bitmap(Bitmap::of(array));
        }
        insertion
    }

    pub fn remove(&mut self, value: u64, next: Option<u64>) -> bool {
        let Some(sought) = self.sought(value, next) else { return false };
        let removed = by_form!(
            &mut self.offsets,
            bitmap => sought.offset.try_into().is_ok_and(|offset| bitmap.set(offset, false)),
            array => array::search(array, sought).map(|at| array::remove_at(array, at)).is_ok(),
        );
        if let Offsets::Bitmap(bitmap) = &self.offsets
            && bitmap.len() < BITMAP_MIN
        {
            self.offsets = Offsets::U16(bitmap.to_array());
        }
        removed
    }

    /// With a random `rank`, a random value.
    #[inline]
    pub fn draw(&self, rank: usize, rng: &mut SmallRng) -> u64 {
        self.base
            + by_form!(&self.offsets, bitmap => bitmap.draw(rng).wide(), array => array[rank].wide())
    }

    /// The same, and removes it.
    #[inline]
    pub fn take(&mut self, rank: usize, rng: &mut SmallRng) -> u64 {
        let base = self.base;
        by_form!(
            &mut self.offsets,
            bitmap => {
                let value = base + bitmap.draw(rng).wide();
                self.remove(value, None);
                value
            },
            array => base + array::remove_at(array, rank),
        )
    }

    #[inline]
    pub fn select(&self, rank: usize) -> u64 {
        self.base
            + by_form!(&self.offsets, bitmap => bitmap.select(rank).wide(), array => array[rank].wide())
    }

    #[inline]
    pub fn visit_from<B>(
        &self,
        from: u64,
        visit: &mut impl FnMut(u64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let from = from.saturating_sub(self.base);
        by_form!(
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
        by_form!(
            &self.offsets,
            bitmap => array::append(&bitmap.to_array(), self.base, values),
            array => array::append(array, self.base, values),
        );
    }

    pub fn append_span(&self, span: &RangeInclusive<u64>, values: &mut Vec<u64>) {
        let ranks = self.ranks_in(span);
        if ranks.is_empty() {
            return;
        }
        crate::engine::runtime::step_counter::count(ranks.len() / 8);
        by_form!(
            &self.offsets,
            bitmap => array::append(&bitmap.to_array()[ranks], self.base, values),
            array => array::append(&array[ranks], self.base, values),
        );
    }

    /// Of the values in `span`.
    pub fn ranks_in(&self, span: &RangeInclusive<u64>) -> Range<usize> {
        self.rank(*span.start())..span.end().checked_add(1).map_or(self.len(), |end| self.rank(end))
    }

    /// Asks for a leaf that is about to be read through.
    #[inline]
    pub fn prefetch(&self) {
        by_form!(&self.offsets, _ => {}, array => array::prefetch_spread(array));
    }

    /// Asks for the lines that a search for `value` is likely to read, and for so many `more`.
    #[inline(always)]
    pub fn prefetch_place(&self, value: u64, next: Option<u64>, more: usize) {
        let Some(sought) = self.sought(value, next) else { return };
        by_form!(
            &self.offsets,
            bitmap => bitmap.prefetch(sought.offset as u16),
            array => array::prefetch_place(array, sought, more),
        );
    }

    pub fn heap_size(&self) -> usize {
        by_form!(&self.offsets, _ => Bitmap::HEAP_SIZE, array => memory::heap_size(array))
    }

    /// Panics unless the values ascend, and their number suits the form.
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

    /// How many values are smaller.
    #[inline]
    fn rank(&self, value: u64) -> usize {
        let Some(offset @ 1..) = value.checked_sub(self.base) else { return 0 };
        by_form!(
            &self.offsets,
            bitmap => offset.try_into().map_or(bitmap.len(), |offset| bitmap.rank(offset)),
            array => if array[array.len() - 1].wide() < offset {
                array.len()
            } else {
                array.partition_point(|present| present.wide() < offset)
            },
        )
    }

    #[inline(always)]
    fn sought(&self, value: u64, next: Option<u64>) -> Option<Sought> {
        Some(Sought { offset: value.checked_sub(self.base)?, limit: next.map(|it| it - self.base) })
    }
}
