//! Cuts ascending values into leaves.

use super::Ordered;
use super::bitmap::Bitmap;
use super::index::Index;
use super::leaf::{ARRAY_MAX, Leaf, Offsets, SPARSE_MAX, window};
use crate::engine::runtime::bitset;

/// From this many values on, a window saves more in a leaf of its own than the leaf costs.
const OWN_LEAF_MIN: usize = 64;

/// Whatever is pushed must be above everything pushed before.
#[derive(Default)]
pub struct Builder {
    leaves: Vec<Leaf>,
    pending: Vec<u64>,
}

impl Builder {
    #[inline]
    pub fn push(&mut self, value: u64) {
        let last_window = self.pending.last().copied().map(window);
        if self.pending.len() >= 4 * SPARSE_MAX && last_window != Some(window(value)) {
            self.cut(SPARSE_MAX);
        }
        self.pending.push(value);
    }

    /// Lets `append` add values, which must include all of each window that they touch.
    #[inline]
    pub fn push_windows(&mut self, append: impl FnOnce(&mut Vec<u64>)) {
        append(&mut self.pending);
        if self.pending.len() >= 4 * SPARSE_MAX {
            self.cut(SPARSE_MAX);
        }
    }

    pub fn push_array(&mut self, base: u64, offsets: &[u16]) {
        if offsets.len() < OWN_LEAF_MIN {
            self.push_windows(|values| {
                values.extend(offsets.iter().map(|&offset| base + u64::from(offset)))
            });
        } else {
            self.push_leaf(Leaf::of_array(base, offsets.to_vec()));
        }
    }

    pub fn push_bitmap(&mut self, base: u64, bitmap: Bitmap) {
        match bitmap.len() {
            0 => {}
            1..=ARRAY_MAX => self.push_array(base, &bitmap.to_array()),
            _ => self.push_leaf(Leaf { base, offsets: Offsets::Bitmap(bitmap) }),
        }
    }

    /// The rest of the window at `base`, of which earlier values may have been pushed one by one.
    pub fn push_bits(&mut self, base: u64, bits: &[u64]) {
        if self.pending.last().is_some_and(|&last| window(last) == base) {
            bitset::for_each(bits, |offset| self.pending.push(base + offset as u64));
        } else if !bitset::is_empty(bits) {
            self.push_bitmap(base, Bitmap::of_words(bits));
        }
    }

    pub fn push_copy(&mut self, leaf: &Leaf) {
        let base_is_tight = leaf.windows().0 == leaf.base;
        if leaf.len() >= OWN_LEAF_MIN && base_is_tight {
            self.push_leaf(leaf.clone());
        } else {
            self.push_windows(|values| leaf.append_to(values));
        }
    }

    pub fn finish(self) -> Ordered {
        Ordered { index: Index::of(self.into_leaves()) }
    }

    pub fn into_leaves(mut self) -> Vec<Leaf> {
        self.cut(0);
        self.leaves
    }

    fn push_leaf(&mut self, leaf: Leaf) {
        self.cut(0);
        self.leaves.push(leaf);
    }

    /// Makes leaves of the pending values until at most `spare` are left.
    fn cut(&mut self, spare: usize) {
        let mut rest = &self.pending[..];
        while rest.len() > spare {
            let first = window(rest[0]);
            let has_own_leaf =
                rest.get(OWN_LEAF_MIN - 1).is_some_and(|&value| window(value) == first);
            let len = if has_own_leaf {
                rest.partition_point(|&value| window(value) == first)
            } else if let Some(&beyond) = rest.get(SPARSE_MAX) {
                rest[..SPARSE_MAX].partition_point(|&value| value < window(beyond))
            } else {
                rest.len()
            };
            self.leaves.push(Leaf::of(&rest[..len]));
            rest = &rest[len..];
        }
        let used = self.pending.len() - rest.len();
        self.pending.drain(..used);
    }
}
