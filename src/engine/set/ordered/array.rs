//! Search and update of the sorted offset arrays in the containers of an `Ordered` set (the
//! Roaring-like integer layout). An *offset* is a value's distance from the start of its container.
//!
//! A lookup is one step of interpolation search: it guesses the position as if the offsets were
//! evenly spread, and scans a few cache lines around the guess. Only if that fails does it fall
//! back on binary search, whose cache misses come one after another.

use crate::engine::runtime::memory;
use crate::engine::runtime::simd;

/// The size of a cache line, in bytes.
const CACHE_LINE: usize = 64;
/// How many bytes are scanned around the guessed position. If the offsets are evenly spread, nearly
/// every one lies within that range.
const SCAN_BYTES: usize = 4 * CACHE_LINE;

/// An unsigned type that holds the distance of a value from its container's base.
pub trait Offset: Copy + Ord + Into<u64> + TryFrom<u64> {
    const MAX: u64 = u64::MAX >> (64 - 8 * size_of::<Self>());

    #[inline(always)]
    fn wide(self) -> u64 {
        self.into()
    }
}

impl Offset for u16 {}
impl Offset for u32 {}
impl Offset for u64 {}

/// The offset to search for, with a hint for guessing its position.
#[derive(Clone, Copy)]
pub struct SearchKey {
    pub offset: u64,
    /// The offset at which the next container begins, if that is known. It serves as the upper end
    /// for interpolation, because reading the array's last offset instead would be a cache miss.
    pub limit: Option<u64>,
}

/// The outcome of an attempt to add a value to a container.
pub enum ContainerInsertion {
    Added,
    Present,
    /// The value is out of the range of the container's offsets, or the container is full.
    DoesNotFit,
}

/// Appends `base + offset` to `values` for each of the `offsets`.
pub fn append<T: Offset>(offsets: &[T], base: u64, values: &mut Vec<u64>) {
    values.extend(offsets.iter().map(|offset| base + offset.wide()));
}

/// Removes and returns the offset at index `at`.
#[inline]
pub fn remove_at<T: Offset>(array: &mut Vec<T>, at: usize) -> u64 {
    let offset = array.remove(at);
    memory::trim(array);
    offset.wide()
}

/// Prefetches cache lines at even distances across `array`, about 16 of them if it is long.
#[inline]
pub fn prefetch_spread<T>(array: &[T]) {
    let step = (array.len() / 16).max(CACHE_LINE / size_of::<T>());
    for offset in array.iter().step_by(step) {
        simd::prefetch(offset);
    }
}

/// Returns the index of the offset, or as `Err` the index at which it would be inserted.
#[inline]
pub fn search<T: Offset>(
    array: &[T],
    SearchKey { offset, limit }: SearchKey,
) -> Result<usize, usize> {
    let Ok(wanted) = T::try_from(offset) else { return Err(array.len()) };
    if let Some(start) = likely_start(array, SearchKey { offset, limit }) {
        // Counting the smaller offsets has no step that depends on another, unlike a search.
        let scanned = &array[start..start + scan_len::<T>()];
        let below = usize::from(scanned.iter().map(|&it| u16::from(it < wanted)).sum::<u16>());
        let at = start + below;
        if array.get(at) == Some(&wanted) {
            return Ok(at);
        } else if (below > 0 || start == 0) && (below < scanned.len() || at == array.len()) {
            // The offsets on both sides of `at` are known, so the wanted one is absent.
            return Err(at);
        }
    }
    // Each step of a binary search waits for the one before, so prefetch the likely lines at once.
    prefetch_spread(array);
    array.binary_search(&wanted)
}

/// Prefetches the cache lines that [`search`] is likely to read, and `extra_lines` after them. The
/// array must not be empty.
#[inline(always)]
pub fn prefetch_search<T: Offset>(array: &[T], search_key: SearchKey, extra_lines: usize) {
    let start = likely_start(array, search_key).unwrap_or(0);
    for line in 0..=SCAN_BYTES / CACHE_LINE + extra_lines {
        simd::prefetch(&array[(start + line * CACHE_LINE / size_of::<T>()).min(array.len() - 1)]);
    }
}

/// Returns how many offsets of type `T` are scanned around a guess.
#[inline(always)]
const fn scan_len<T>() -> usize {
    SCAN_BYTES / size_of::<T>()
}

/// Returns the first index of the range to scan, which is centred on where the offset belongs if
/// the offsets are evenly spread. Returns `None` if the array is shorter than that range.
#[inline(always)]
fn likely_start<T: Offset>(array: &[T], SearchKey { offset, limit }: SearchKey) -> Option<usize> {
    let max_start = array.len().checked_sub(scan_len::<T>())?;
    let end = limit.map_or_else(|| array[array.len() - 1].wide(), |limit| limit.min(T::MAX));
    // Both the offset and the end are cut to 16 bits, so that a fast 32-bit division suffices.
    let shift = (end | 0xffff).ilog2() - 15;
    let expected =
        (offset.min(end) >> shift) as u32 * array.len() as u32 / ((end >> shift) as u32 + 1);
    Some((expected as usize).saturating_sub(scan_len::<T>() / 2).min(max_start))
}

/// Inserts the offset in order, unless the array has it or already has `max_len` offsets.
#[inline]
pub fn insert_sorted<T: Offset>(
    array: &mut Vec<T>,
    search_key: SearchKey,
    max_len: usize,
) -> ContainerInsertion {
    match (search(array, search_key), T::try_from(search_key.offset)) {
        (Ok(_), _) => ContainerInsertion::Present,
        (Err(at), Ok(narrow)) if array.len() < max_len => {
            memory::reserve_tight(array, 1);
            array.insert(at, narrow);
            ContainerInsertion::Added
        }
        _ => ContainerInsertion::DoesNotFit,
    }
}
