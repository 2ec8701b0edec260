//! A stretch of values, stored as offsets from a base in the narrowest form that holds them.

use std::ops::ControlFlow;

use super::bitmap::Bitmap;
use crate::memory;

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

trait Offset: Copy + Ord + Into<u64> + TryFrom<u64> {
    #[inline(always)]
    fn wide(self) -> u64 {
        self.into()
    }
}

impl Offset for u16 {}
impl Offset for u32 {}
impl Offset for u64 {}

pub enum Insertion {
    Added,
    Present,
    /// The value is out of this form's range, or the leaf is full.
    NoRoom,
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

    #[inline]
    pub fn contains(&self, value: u64) -> bool {
        let Some(offset) = value.checked_sub(self.base) else { return false };
        by_form!(
            &self.offsets,
            bitmap => offset.try_into().is_ok_and(|offset| bitmap.contains(offset)),
            array => search(array, offset).is_ok(),
        )
    }

    #[inline]
    pub fn insert(&mut self, value: u64) -> Insertion {
        let Some(offset) = value.checked_sub(self.base) else { return Insertion::NoRoom };
        let room = if self.is_one_window() { usize::MAX } else { SPARSE_MAX };
        let insertion = by_form!(
            &mut self.offsets,
            bitmap => match offset.try_into().map(|offset| bitmap.set(offset, true)) {
                Ok(true) => Insertion::Added,
                Ok(false) => Insertion::Present,
                Err(_) => Insertion::NoRoom,
            },
            array => insert_sorted(array, offset, room),
        );
        if let Offsets::U16(array) = &self.offsets
            && array.len() > ARRAY_MAX
        {
            self.offsets = Offsets::Bitmap(Bitmap::of(array));
        }
        insertion
    }

    pub fn remove(&mut self, value: u64) -> bool {
        let Some(offset) = value.checked_sub(self.base) else { return false };
        let removed = by_form!(
            &mut self.offsets,
            bitmap => offset.try_into().is_ok_and(|offset| bitmap.set(offset, false)),
            array => search(array, offset).map(|at| {
                array.remove(at);
                memory::trim(array);
            }).is_ok(),
        );
        if let Offsets::Bitmap(bitmap) = &self.offsets
            && bitmap.len() < BITMAP_MIN
        {
            self.offsets = Offsets::U16(bitmap.to_array());
        }
        removed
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
        crate::work::count(self.len() / 8);
        by_form!(
            &self.offsets,
            bitmap => append(&bitmap.to_array(), self.base, values),
            array => append(array, self.base, values),
        );
    }

    /// Asks for a leaf that is about to be read through.
    #[inline]
    pub fn prefetch(&self) {
        by_form!(&self.offsets, _ => {}, array => prefetch_spread(array));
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
}

fn append<T: Offset>(offsets: &[T], base: u64, values: &mut Vec<u64>) {
    values.extend(offsets.iter().map(|offset| base + offset.wide()));
}

#[inline]
fn prefetch_spread<T>(array: &[T]) {
    let step = (array.len() / 16).max(64 / size_of::<T>());
    for offset in array.iter().step_by(step) {
        crate::cpu::prefetch(offset);
    }
}

#[inline]
fn search<T: Offset>(array: &[T], offset: u64) -> Result<usize, usize> {
    // Each step of a binary search waits for the last, so ask for the likely lines at once.
    prefetch_spread(array);
    array.binary_search_by_key(&offset, |present| present.wide())
}

#[inline]
fn insert_sorted<T: Offset>(array: &mut Vec<T>, offset: u64, room: usize) -> Insertion {
    match (search(array, offset), T::try_from(offset)) {
        (Ok(_), _) => Insertion::Present,
        (Err(at), Ok(narrow)) if array.len() < room => {
            memory::reserve_snugly(array, 1);
            array.insert(at, narrow);
            Insertion::Added
        }
        _ => Insertion::NoRoom,
    }
}
