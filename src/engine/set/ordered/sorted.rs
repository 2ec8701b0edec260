//! SIMD intersection, difference and union of two strictly ascending slices.
//!
//! These are the inner loops of set algebra on the sorted arrays within `Ordered` sets (the
//! Roaring-like integer layout). Intersection and difference compare a block of each slice, all
//! against all, and then advance the slice whose block ends lower. The union of 16-bit values uses
//! a bitonic merge network.

use std::hint::select_unpredictable;

use crate::engine::runtime::simd::{Vectors, has_duplicate, vectorized};
use crate::engine::table::Keep;

/// An integer type whose values can be compared a block at a time, all against all.
pub trait SimdElement: Copy + Ord + Default {
    /// The number of values in a block.
    const BLOCK: usize;

    /// Returns a mask whose bit `i` is set if `left[i]` is in `right`. Both have `BLOCK` values.
    fn matches(vectors: Vectors, left: &[Self], right: &[Self]) -> u32;

    /// Writes a prefix of the union into `out` with vector instructions, and returns its length.
    /// The caller merges the rest. The default writes nothing.
    fn begin_union(_left: &[Self], _right: &[Self], _out: &mut [Self]) -> usize {
        0
    }
}

impl SimdElement for u16 {
    const BLOCK: usize = 16;

    #[inline(always)]
    fn matches(vectors: Vectors, left: &[Self], right: &[Self]) -> u32 {
        vectors.matches_u16(&left.as_chunks().0[0], &right.as_chunks().0[0])
    }

    /// Merges eight values at a time: the next block that starts lower is merged with the eight
    /// largest values so far, and the lower half of the result is written out.
    fn begin_union(left: &[Self], right: &[Self], out: &mut [Self]) -> usize {
        let left = left.as_chunks().0;
        let right = right.as_chunks().0;
        let (Some(&first), Some(&other)) = (left.first(), right.first()) else { return 0 };
        vectorized(
            #[inline(always)]
            |vectors| {
                let mut i = 1;
                let mut j = 0;
                let mut len = 0;
                // `before` is the block written last. It starts with a value that differs from the
                // lowest one, so that the first block is not taken for a duplicate.
                let mut before = [!first[0].min(other[0]); 8];
                let mut high = first;
                while let (Some(ours), Some(theirs)) = (left.get(i), right.get(j)) {
                    let take_ours = ours[0] <= theirs[0];
                    i += usize::from(take_ours);
                    j += usize::from(!take_ours);
                    let low;
                    [low, high] =
                        vectors.merged(*select_unpredictable(take_ours, ours, theirs), high);
                    out[len..len + 8].copy_from_slice(&low);
                    len = if has_duplicate(before, low) {
                        drop_duplicates(out, len)
                    } else {
                        len + 8
                    };
                    before = low;
                }
                len
            },
        )
    }
}

impl SimdElement for u64 {
    const BLOCK: usize = 8;

    #[inline(always)]
    fn matches(vectors: Vectors, left: &[Self], right: &[Self]) -> u32 {
        vectors.matches_u64(&left.as_chunks().0[0], &right.as_chunks().0[0])
    }
}

/// Compacts the eight values from `start` on, by dropping each that equals its predecessor. Returns
/// the index after the last one kept.
#[inline(never)]
fn drop_duplicates(values: &mut [u16], start: usize) -> usize {
    let mut end = start;
    let mut previous = start.checked_sub(1).map(|last| values[last]);
    for at in start..start + 8 {
        let value = values[at];
        values[end] = value;
        end += usize::from(previous.replace(value) != Some(value));
    }
    end
}

/// Finds the values of `left` that are also in `right`. They are reported in ascending order by
/// calls of `found(start, mask)`, where a set bit `i` stands for `left[start + i]`.
#[inline(always)]
pub fn find_common<T: SimdElement>(left: &[T], right: &[T], mut found: impl FnMut(usize, u32)) {
    vectorized(
        #[inline(always)]
        |vectors| {
            let mut i = 0;
            let mut j = 0;
            while let (Some(ours), Some(theirs)) =
                (left.get(i..i + T::BLOCK), right.get(j..j + T::BLOCK))
            {
                found(i, T::matches(vectors, ours, theirs));
                let our_last = ours[T::BLOCK - 1];
                let their_last = theirs[T::BLOCK - 1];
                i += select_unpredictable(our_last <= their_last, T::BLOCK, 0);
                j += select_unpredictable(their_last <= our_last, T::BLOCK, 0);
            }
            // One side is down to less than a block; the other may still be long.
            if left.len() - i <= right.len() - j {
                for (at, value) in left.iter().enumerate().skip(i) {
                    found(at, u32::from(right[j..].binary_search(value).is_ok()));
                }
            } else {
                for value in &right[j..] {
                    if let Ok(at) = left[i..].binary_search(value) {
                        found(i + at, 1);
                    }
                }
            }
        },
    );
}

/// Counts the values that both slices have.
pub fn intersection_len<T: SimdElement>(left: &[T], right: &[T]) -> usize {
    let mut count = 0;
    find_common(left, right, |_, mask| count += mask.count_ones() as usize);
    count
}

/// Appends the intersection, or `left` without `right`, to `out`, as `keep` says.
pub fn filter<T: SimdElement>(left: &[T], right: &[T], keep: Keep, out: &mut Vec<T>) {
    let mut copied = 0;
    find_common(left, right, |start, mut mask| {
        while mask != 0 {
            let at = start + mask.trailing_zeros() as usize;
            match keep {
                Keep::Present => out.push(left[at]),
                Keep::Absent => out.extend_from_slice(&left[copied..at]),
            }
            copied = at + 1;
            mask &= mask - 1;
        }
    });
    if keep == Keep::Absent {
        out.extend_from_slice(&left[copied..]);
    }
}

/// Appends the union to `out`, in ascending order.
pub fn union<T: SimdElement>(left: &[T], right: &[T], out: &mut Vec<T>) {
    let mut at = out.len();
    out.resize(at + left.len() + right.len(), T::default());
    let mut i = 0;
    let mut j = 0;
    if let done @ 1.. = T::begin_union(left, right, &mut out[at..]) {
        at += done;
        // Go on after the last value that the vector code wrote.
        [i, j] = [left, right].map(|side| side.partition_point(|&value| value <= out[at - 1]));
    }
    while let (Some(&ours), Some(&theirs)) = (left.get(i), right.get(j)) {
        out[at] = ours.min(theirs);
        at += 1;
        i += usize::from(ours <= theirs);
        j += usize::from(theirs <= ours);
    }
    out.truncate(at);
    out.extend_from_slice(&left[i..]);
    out.extend_from_slice(&right[j..]);
}
