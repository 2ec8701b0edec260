//! An order-statistic B-tree (a counted B+ tree) of pairs of 64-bit numbers, with compressed
//! leaves.
//!
//! The expiry indexes are built on it. They use one tree of (id, expiry time) as a map, and one of
//! (expiry time, id), a [`Timeline`], to find what expires next. Each branch records how many pairs
//! lie under each child, so counting the expired entries, or finding the n-th, takes logarithmic
//! time.
//!
//! ```text
//! branch   | first, len, node | first, len, node | ...    up to 32 children
//!                         |                  |
//! leaf        | base | records |   | base | records |     up to 256 pairs each
//! ```
//!
//! Pairs are sorted by key and then by value. Both a key and a whole pair may occur more than once,
//! except where a method says otherwise. A pair's *rank* is its index in the sorted order. Pairs
//! that lie close together take five or six bytes each.
//!
//! `node` has the tree algorithms, `leaf` the compression, `cursor` faster lookups of ascending
//! keys, and `timeline` the wrapper for times.

mod cursor;
mod leaf;
mod node;
mod timeline;

#[cfg(test)]
mod tests;

pub use cursor::TreeCursor;
use leaf::LeafNode;
use node::{ChildEntry, TreeNode, route, route_by_rank};
pub use timeline::Timeline;

use crate::engine::runtime::memory::Movable;

/// An element of the tree. Pairs are ordered by `key`, and then by `value`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair {
    pub key: u64,
    pub value: u64,
}

impl Pair {
    /// Returns a number that compares as the pair does, but without a branch.
    #[inline(always)]
    fn as_u128(self) -> u128 {
        u128::from(self.key) << u64::BITS | u128::from(self.value)
    }
}

/// A sorted multiset of [`Pair`]s, with lookups by key and by rank.
#[derive(Clone, Debug, Default)]
pub struct CountedTree {
    root: TreeNode,
    len: usize,
}

impl CountedTree {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn insert(&mut self, pair: Pair) {
        self.len += 1;
        let is_last = true; // The root is the rightmost node of its level.
        if let Some(upper) = self.root.insert(pair, is_last) {
            let lower = ChildEntry::of(std::mem::take(&mut self.root));
            self.root = TreeNode::Branch(vec![lower, upper]);
        }
    }

    /// Removes one occurrence of `pair`, and returns whether there was one.
    pub fn remove(&mut self, pair: Pair) -> bool {
        if !self.root.remove(pair) {
            return false;
        }
        self.len -= 1;
        while let TreeNode::Branch(children) = &mut self.root
            && children.len() <= 1
        {
            self.root = children.pop().map(|child| child.node).unwrap_or_default();
        }
        true
    }

    #[inline]
    pub fn first(&self) -> Option<Pair> {
        (!self.is_empty()).then(|| self.root.first())
    }

    pub fn last(&self) -> Option<Pair> {
        let mut node = &self.root;
        loop {
            match node {
                TreeNode::Branch(children) => node = &children.last()?.node,
                TreeNode::Leaf(leaf) => return Some(leaf.get(leaf.len().checked_sub(1)?)),
            }
        }
    }

    /// Returns the value of the pair whose key is `target`. The tree's keys must be unique.
    pub fn value_of(&self, target: u64) -> Option<u64> {
        let leaf = self.leaf_of(target);
        let index = leaf.rank(Pair { key: target, value: 0 });
        let found = (index < leaf.len()).then(|| leaf.get(index))?;
        (found.key == target).then_some(found.value)
    }

    /// Returns a cursor for many lookups, which is fastest if their keys ascend.
    pub fn cursor(&self) -> TreeCursor<'_> {
        TreeCursor::new(self)
    }

    /// Replaces the value of the pair that has the key of `pair`. That key must occur exactly once.
    pub fn set_value(&mut self, pair: Pair) {
        self.root.replace(pair);
    }

    /// Prefetches the leaf that a change to the pair with the key `target` will touch.
    pub fn prefetch(&self, target: u64) {
        self.leaf_of(target).prefetch();
    }

    /// Counts the pairs whose key is at most `target`.
    pub fn count_through(&self, target: u64) -> usize {
        let Some(next) = target.checked_add(1) else { return self.len };
        let mut node = &self.root;
        let mut below = 0;
        loop {
            match node {
                TreeNode::Branch(children) => {
                    let at = route(children, Pair { key: target, value: u64::MAX });
                    below += children[..at].iter().map(|child| child.len).sum::<usize>();
                    node = &children[at].node;
                }
                TreeNode::Leaf(leaf) => return below + leaf.rank(Pair { key: next, value: 0 }),
            }
        }
    }

    /// Iterates in ascending order, starting at the pair with the given `rank`. Allocates nothing.
    pub fn iter_from(&self, mut rank: usize) -> impl Iterator<Item = Pair> + Clone {
        let mut current: Option<(&LeafNode, usize)> = None;
        std::iter::from_fn(move || {
            let (leaf, index) = match current {
                Some((leaf, index)) if index < leaf.len() => (leaf, index),
                _ if rank < self.len => self.select(rank),
                _ => return None,
            };
            crate::engine::runtime::step_counter::count(1);
            current = Some((leaf, index + 1));
            rank += 1;
            Some(leaf.get(index))
        })
    }

    pub fn heap_size(&self) -> usize {
        self.root.heap_size()
    }

    /// Panics unless the tree's invariants hold.
    pub fn check(&self) {
        self.root.check();
        assert!(self.iter_from(0).is_sorted());
        match &self.root {
            TreeNode::Leaf(leaf) => assert_eq!(leaf.len(), self.len),
            TreeNode::Branch(_) => assert_eq!(ChildEntry::of(self.root.clone()).len, self.len),
        }
    }

    /// Returns the last leaf that starts at or below the key `target`, or else the first leaf.
    fn leaf_of(&self, target: u64) -> &LeafNode {
        let mut node = &self.root;
        loop {
            match node {
                TreeNode::Branch(children) => {
                    node = &children[route(children, Pair { key: target, value: u64::MAX })].node;
                }
                TreeNode::Leaf(leaf) => return leaf,
            }
        }
    }

    /// Returns the leaf that holds the pair with the given `rank`, and the pair's index in that
    /// leaf. `rank` must be below the tree's length.
    fn select(&self, mut rank: usize) -> (&LeafNode, usize) {
        let mut node = &self.root;
        loop {
            match node {
                TreeNode::Branch(children) => {
                    let (at, within) = route_by_rank(children, rank);
                    rank = within;
                    node = &children[at].node;
                }
                TreeNode::Leaf(leaf) => return (leaf, rank),
            }
        }
    }
}

impl Movable for CountedTree {
    fn extent(&self) -> usize {
        self.len
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.root.relocate(position)
    }
}
