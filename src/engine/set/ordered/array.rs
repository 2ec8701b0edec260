//! The ascending offsets of a leaf that is no bitmap.

use crate::engine::runtime::memory;
use crate::engine::runtime::simd;

const LINE: usize = 64;
/// Among evenly spread offsets, nearly each lies in so many bytes round where it is expected.
const STRETCH: usize = 4 * LINE;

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

#[derive(Clone, Copy)]
pub struct Sought {
    pub offset: u64,
    /// The offset at which the next leaf begins. Reading the last one instead is a cache miss.
    pub limit: Option<u64>,
}

pub enum Insertion {
    Added,
    Present,
    /// The value is out of this form's range, or the leaf is full.
    NoRoom,
}

pub fn append<T: Offset>(offsets: &[T], base: u64, values: &mut Vec<u64>) {
    values.extend(offsets.iter().map(|offset| base + offset.wide()));
}

#[inline]
pub fn remove_at<T: Offset>(array: &mut Vec<T>, at: usize) -> u64 {
    let offset = array.remove(at);
    memory::trim(array);
    offset.wide()
}

#[inline]
pub fn prefetch_spread<T>(array: &[T]) {
    let step = (array.len() / 16).max(LINE / size_of::<T>());
    for offset in array.iter().step_by(step) {
        simd::prefetch(offset);
    }
}

#[inline]
pub fn search<T: Offset>(array: &[T], Sought { offset, limit }: Sought) -> Result<usize, usize> {
    let Ok(wanted) = T::try_from(offset) else { return Err(array.len()) };
    if let Some(start) = likely_start(array, Sought { offset, limit }) {
        // Counting has no step that waits for another.
        let stretch = &array[start..start + stretch_len::<T>()];
        let below = usize::from(stretch.iter().map(|&it| u16::from(it < wanted)).sum::<u16>());
        let at = start + below;
        if array.get(at) == Some(&wanted) {
            return Ok(at);
        } else if (below > 0 || start == 0) && (below < stretch.len() || at == array.len()) {
            return Err(at);
        }
    }
    // Each step of a binary search waits for the last, so ask for the likely lines at once.
    prefetch_spread(array);
    array.binary_search(&wanted)
}

/// Asks for the lines that [`search`] is likely to read, and for so many `more` behind them.
#[inline(always)]
pub fn prefetch_place<T: Offset>(array: &[T], sought: Sought, more: usize) {
    let start = likely_start(array, sought).unwrap_or(0);
    for line in 0..=STRETCH / LINE + more {
        simd::prefetch(&array[(start + line * LINE / size_of::<T>()).min(array.len() - 1)]);
    }
}

#[inline(always)]
const fn stretch_len<T>() -> usize {
    STRETCH / size_of::<T>()
}

/// Of the stretch in which it belongs if the offsets are evenly spread. `None` if they are few.
#[inline(always)]
fn likely_start<T: Offset>(array: &[T], Sought { offset, limit }: Sought) -> Option<usize> {
    let latest = array.len().checked_sub(stretch_len::<T>())?;
    let end = limit.map_or_else(|| array[array.len() - 1].wide(), |limit| limit.min(T::MAX));
    // Both are cut to 16 bits, which makes the division a short one.
    let shift = (end | 0xffff).ilog2() - 15;
    let expected =
        (offset.min(end) >> shift) as u32 * array.len() as u32 / ((end >> shift) as u32 + 1);
    Some((expected as usize).saturating_sub(stretch_len::<T>() / 2).min(latest))
}

#[inline]
pub fn insert_sorted<T: Offset>(array: &mut Vec<T>, sought: Sought, room: usize) -> Insertion {
    match (search(array, sought), T::try_from(sought.offset)) {
        (Ok(_), _) => Insertion::Present,
        (Err(at), Ok(narrow)) if array.len() < room => {
            memory::reserve_snugly(array, 1);
            array.insert(at, narrow);
            Insertion::Added
        }
        _ => Insertion::NoRoom,
    }
}
