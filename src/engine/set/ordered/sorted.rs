//! Algebra on two ascending slices.

use std::hint::select_unpredictable;

use crate::engine::runtime::simd::{Vectors, has_repeat, vectorized};
use crate::engine::table::Keep;

/// A value that can be compared a block at a time, all against all.
pub trait Lane: Copy + Ord + Default {
    const BLOCK: usize;

    /// Bit `i` tells whether `left[i]` is in `right`. Both have `BLOCK` values.
    fn shared(vectors: Vectors, left: &[Self], right: &[Self]) -> u32;

    /// Writes the union up to some value into `out`, and returns how long it is.
    fn begin_union(_left: &[Self], _right: &[Self], _out: &mut [Self]) -> usize {
        0
    }
}

impl Lane for u16 {
    const BLOCK: usize = 16;

    #[inline(always)]
    fn shared(vectors: Vectors, left: &[Self], right: &[Self]) -> u32 {
        vectors.shared_u16(&left.as_chunks().0[0], &right.as_chunks().0[0])
    }

    /// Eight at a time: the block that starts lower is merged with the eight largest so far.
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
                    len = if has_repeat(before, low) { drop_repeats(out, len) } else { len + 8 };
                    before = low;
                }
                len
            },
        )
    }
}

impl Lane for u64 {
    const BLOCK: usize = 8;

    #[inline(always)]
    fn shared(vectors: Vectors, left: &[Self], right: &[Self]) -> u32 {
        vectors.shared_u64(&left.as_chunks().0[0], &right.as_chunks().0[0])
    }
}

/// Of the eight values from `start` on, keeps those that differ from the one before. Returns the end.
#[inline(never)]
fn drop_repeats(values: &mut [u16], start: usize) -> usize {
    let mut end = start;
    let mut previous = start.checked_sub(1).map(|last| values[last]);
    for at in start..start + 8 {
        let value = values[at];
        values[end] = value;
        end += usize::from(previous.replace(value) != Some(value));
    }
    end
}

/// Reports the values of `left` that `right` has, in order, as a start and a mask of offsets.
#[inline(always)]
pub fn find_shared<T: Lane>(left: &[T], right: &[T], mut found: impl FnMut(usize, u32)) {
    vectorized(
        #[inline(always)]
        |vectors| {
            let mut i = 0;
            let mut j = 0;
            while let (Some(ours), Some(theirs)) =
                (left.get(i..i + T::BLOCK), right.get(j..j + T::BLOCK))
            {
                found(i, T::shared(vectors, ours, theirs));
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

pub fn count_shared<T: Lane>(left: &[T], right: &[T]) -> usize {
    let mut count = 0;
    find_shared(left, right, |_, mask| count += mask.count_ones() as usize);
    count
}

pub fn filter<T: Lane>(left: &[T], right: &[T], keep: Keep, out: &mut Vec<T>) {
    let mut copied = 0;
    find_shared(left, right, |start, mut mask| {
        while mask != 0 {
            let at = start + mask.trailing_zeros() as usize;
            match keep {
                Keep::Shared => out.push(left[at]),
                Keep::Unshared => out.extend_from_slice(&left[copied..at]),
            }
            copied = at + 1;
            mask &= mask - 1;
        }
    });
    if keep == Keep::Unshared {
        out.extend_from_slice(&left[copied..]);
    }
}

pub fn union<T: Lane>(left: &[T], right: &[T], out: &mut Vec<T>) {
    let mut at = out.len();
    out.resize(at + left.len() + right.len(), T::default());
    let mut i = 0;
    let mut j = 0;
    if let done @ 1.. = T::begin_union(left, right, &mut out[at..]) {
        at += done;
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
