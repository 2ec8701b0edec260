//! The intset layout of a small set of integers: one sorted array, searched by bisection.
//!
//! The values are signed and little-endian, as in Redis's intset, so the bytes can be copied to and
//! from an RDB file. The width is stored beside the array.
//!
//! ```text
//! {-1, 5, 300} at a width of 2 bytes:   | ff ff | 05 00 | 2c 01 |
//! ```
//!
//! The values ascend strictly, and all have the same width. The array widens for a value that does
//! not fit, and never narrows.

use crate::engine::runtime::memory;

/// The size of each value in an intset. The discriminant is that size in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Width {
    #[default]
    Int16 = 2,
    Int32 = 4,
    Int64 = 8,
}

impl Width {
    /// The narrowest width of at least `bytes` bytes, or else the widest.
    #[inline]
    pub fn of_bytes(bytes: usize) -> Self {
        match bytes {
            ..=2 => Self::Int16,
            3..=4 => Self::Int32,
            _ => Self::Int64,
        }
    }

    #[inline]
    pub fn bytes(self) -> usize {
        self as usize
    }

    /// The narrowest width that can hold `value`.
    #[inline]
    fn holding(value: i64) -> Self {
        match (i16::try_from(value), i32::try_from(value)) {
            (Ok(_), _) => Self::Int16,
            (_, Ok(_)) => Self::Int32,
            _ => Self::Int64,
        }
    }
}

/// A borrowed intset.
#[derive(Clone, Copy, Debug)]
pub struct IntsetView<'a> {
    pub width: Width,
    pub bytes: &'a [u8],
}

impl IntsetView<'_> {
    #[inline]
    pub fn len(self) -> usize {
        self.bytes.len() >> self.width.bytes().trailing_zeros()
    }

    pub fn is_empty(self) -> bool {
        self.bytes.is_empty()
    }

    #[inline]
    pub fn get(self, index: usize) -> i64 {
        crate::engine::runtime::step_counter::count(1);
        match self.width {
            Width::Int16 => i16::from_le_bytes(self.bytes.as_chunks().0[index]).into(),
            Width::Int32 => i32::from_le_bytes(self.bytes.as_chunks().0[index]).into(),
            Width::Int64 => i64::from_le_bytes(self.bytes.as_chunks().0[index]),
        }
    }

    /// Binary search: returns `Ok` with the index of `value`, or `Err` with the index at which to
    /// insert it.
    #[inline]
    pub fn search(self, value: i64) -> Result<usize, usize> {
        #[inline(always)]
        fn among<const N: usize, T: Into<i64>>(
            bytes: &[u8],
            value: i64,
            read: impl Fn([u8; N]) -> T,
        ) -> Result<usize, usize> {
            bytes.as_chunks().0.binary_search_by_key(&value, |&present| read(present).into())
        }
        crate::engine::runtime::step_counter::count(1);
        match self.width {
            Width::Int16 => among(self.bytes, value, i16::from_le_bytes),
            Width::Int32 => among(self.bytes, value, i32::from_le_bytes),
            Width::Int64 => among(self.bytes, value, i64::from_le_bytes),
        }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = i64> {
        (0..self.len()).map(move |index| self.get(index))
    }

    /// Makes an owned copy, with spare capacity for one more value.
    #[inline]
    pub(super) fn to_intset(self) -> Intset {
        let mut bytes = Vec::with_capacity(self.bytes.len() + self.width.bytes());
        bytes.extend_from_slice(self.bytes);
        Intset { width: self.width, bytes }
    }
}

/// An owned intset.
#[derive(Clone, Debug, Default)]
pub struct Intset {
    width: Width,
    bytes: Vec<u8>,
}

impl Intset {
    /// Builds the narrowest intset of `values`, which must ascend strictly.
    pub fn of(values: &[i64]) -> Self {
        let ends = values.first().into_iter().chain(values.last());
        Self::with_width(values, ends.map(|&end| Width::holding(end)).max().unwrap_or_default())
    }

    fn with_width(values: &[i64], width: Width) -> Self {
        let values = values.iter();
        let bytes = match width {
            Width::Int16 => values.flat_map(|&value| (value as i16).to_le_bytes()).collect(),
            Width::Int32 => values.flat_map(|&value| (value as i32).to_le_bytes()).collect(),
            Width::Int64 => values.flat_map(|&value| value.to_le_bytes()).collect(),
        };
        Self { width, bytes }
    }

    #[inline]
    pub fn view(&self) -> IntsetView<'_> {
        IntsetView { width: self.width, bytes: &self.bytes }
    }

    /// Inserts `value` at the `index` that [`IntsetView::search`] gave, widening the array if
    /// necessary.
    pub fn insert_at(&mut self, index: usize, value: i64) {
        if Width::holding(value) > self.width {
            *self =
                Self::with_width(&self.view().iter().collect::<Vec<_>>(), Width::holding(value));
        }
        let width = self.width.bytes();
        let end = self.bytes.len();
        let start = index * width;
        memory::reserve_tight(&mut self.bytes, width);
        self.bytes.resize(end + width, 0);
        self.bytes.copy_within(start..end, start + width);
        self.bytes[start..start + width].copy_from_slice(&value.to_le_bytes()[..width]);
    }

    /// Removes `value`, and returns whether it was there.
    pub fn remove(&mut self, value: i64) -> bool {
        let Ok(index) = self.view().search(value) else { return false };
        let width = self.width.bytes();
        self.bytes.drain(index * width..(index + 1) * width);
        memory::trim(&mut self.bytes);
        true
    }
}
