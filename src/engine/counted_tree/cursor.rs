//! Finger search in the counted B-tree: a lookup by key that starts where the previous one ended.
//!
//! When the expiry times of many members are looked up in ascending order of their ids, most
//! lookups take a step or two in the current leaf, and no descent from the root. Keys in any other
//! order are still found. The tree's keys must be unique.

use super::leaf::LeafNode;
use super::node::{TreeNode, route};
use super::{CountedTree, Pair};

/// Looks up keys in a tree, and remembers the leaf and the index of the last lookup.
pub struct TreeCursor<'a> {
    tree: &'a CountedTree,
    leaf: &'a LeafNode,
    /// The keys from `from` through `through` can only be in `leaf`, at this index or later. That
    /// range is empty before the first lookup.
    index: usize,
    from: u64,
    through: u64,
}

impl<'a> TreeCursor<'a> {
    pub(super) fn new(tree: &'a CountedTree) -> Self {
        Self { tree, leaf: tree.leaf_of(0), index: 0, from: 1, through: 0 }
    }

    /// Returns the value of the pair whose key is `target`, or `None` if there is none.
    #[inline]
    pub fn value_of(&mut self, target: u64) -> Option<u64> {
        /// After this many linear steps, a search of the leaf is faster.
        const STEPS: usize = 8;
        if !(self.from..=self.through).contains(&target) {
            self.seek(target);
        }
        self.from = target;
        let furthest = self.index + STEPS;
        while self.index < self.leaf.len() {
            let pair = self.leaf.get(self.index);
            if pair.key >= target {
                return (pair.key == target).then_some(pair.value);
            }
            self.index += 1;
            if self.index == furthest {
                self.index = self.leaf.rank(Pair { key: target, value: 0 });
            }
        }
        None
    }

    /// Descends from the root to the leaf and the index at which the key `target` belongs.
    fn seek(&mut self, target: u64) {
        let mut node = &self.tree.root;
        self.through = u64::MAX;
        self.leaf = loop {
            let children = match node {
                TreeNode::Branch(children) => children,
                TreeNode::Leaf(leaf) => break leaf,
            };
            let at = route(children, Pair { key: target, value: u64::MAX });
            if let Some(next) = children.get(at + 1) {
                // Keys are unique, so a child after the first never starts at key 0.
                self.through = next.first.key - 1;
            }
            node = &children[at].node;
        };
        self.index = self.leaf.rank(Pair { key: target, value: 0 });
    }
}
