//! The nodes of the counted (order-statistic) B-tree, with insertion, removal and rebalancing.
//!
//! The elements are (key, value) pairs, and are stored only in the leaves. A branch records each
//! child's lowest pair, to search for a pair, and the number of pairs under it, to search by *rank*
//! (index in the sorted order). A node that overflows is split. Unlike in a textbook B-tree, nodes
//! have no minimum size and never borrow from a sibling: an empty node is dropped, and two siblings
//! are joined once they fit in half a node.

use super::Pair;
use super::leaf::LeafNode;
use crate::engine::runtime::memory;

/// The maximum number of pairs in a leaf.
const LEAF_MAX: usize = 256;
/// The maximum number of children of a branch.
const BRANCH_MAX: usize = 32;

/// A subtree.
#[derive(Clone, Debug)]
pub enum TreeNode {
    Leaf(LeafNode),
    /// The children in ascending order. None is empty, and all have the same height.
    Branch(Vec<ChildEntry>),
}

/// A branch's entry for one of its children.
#[derive(Clone, Debug)]
pub struct ChildEntry {
    /// The lowest pair in the subtree.
    pub first: Pair,
    /// The number of pairs in the subtree.
    pub len: usize,
    pub node: TreeNode,
}

impl Default for TreeNode {
    fn default() -> Self {
        Self::Leaf(LeafNode::default())
    }
}

impl ChildEntry {
    /// Builds the entry for `node`, which must not be empty.
    pub fn of(node: TreeNode) -> Self {
        let len = match &node {
            TreeNode::Leaf(leaf) => leaf.len(),
            TreeNode::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { first: node.first(), len, node }
    }
}

/// Returns the index of the last child that starts at or below `pair`, or else 0.
#[inline]
pub fn route(children: &[ChildEntry], pair: Pair) -> usize {
    children.partition_point(|child| child.first.as_u128() <= pair.as_u128()).saturating_sub(1)
}

/// Returns the index of the child that holds the pair with the given `rank`, and the pair's rank
/// within that child. `rank` must be below the number of pairs under `children`.
#[inline]
pub fn route_by_rank(children: &[ChildEntry], mut rank: usize) -> (usize, usize) {
    let mut at = 0;
    while rank >= children[at].len {
        rank -= children[at].len;
        at += 1;
    }
    (at, rank)
}

/// Joins the child at `at` with the next one if both are small. This keeps the tree from degrading
/// into many tiny nodes.
#[inline]
fn join_with_next(children: &mut Vec<ChildEntry>, at: usize) {
    if children.get(at + 1).is_some_and(|upper| children[at].node.can_join(&upper.node)) {
        let upper = children.remove(at + 1);
        children[at].len += upper.len;
        children[at].node.append(upper.node);
    }
}

impl TreeNode {
    /// Returns the lowest pair. The node must not be empty.
    #[inline]
    pub fn first(&self) -> Pair {
        match self {
            Self::Leaf(leaf) => leaf.get(0),
            Self::Branch(children) => children[0].first,
        }
    }

    /// Inserts `pair`. If the node splits, this returns the upper part, which the parent must
    /// insert after it. `is_last` says that the node is the rightmost of its level.
    pub fn insert(&mut self, pair: Pair, is_last: bool) -> Option<ChildEntry> {
        match self {
            Self::Leaf(leaf) => {
                let index = leaf.rank(pair);
                leaf.insert(index, pair);
                if leaf.len() <= LEAF_MAX {
                    return None;
                }
                // After an append to the whole tree, split off only the new pair. Pairs that count
                // upward never return to the old leaf, which would stay half empty if it were split
                // in the middle.
                let stay = if is_last && index == LEAF_MAX { LEAF_MAX } else { LEAF_MAX / 2 };
                let pairs: Vec<_> = leaf.iter().collect();
                *leaf = LeafNode::of(&pairs[..stay]);
                Some(ChildEntry::of(Self::Leaf(LeafNode::of(&pairs[stay..]))))
            }
            Self::Branch(children) => {
                let at = route(children, pair);
                let is_last = is_last && at + 1 == children.len();
                let child = &mut children[at];
                child.first = child.first.min(pair);
                child.len += 1;
                let upper = child.node.insert(pair, is_last)?;
                child.len -= upper.len;
                memory::reserve_tight(children, 1);
                children.insert(at + 1, upper);
                if children.len() <= BRANCH_MAX {
                    return None;
                }
                let upper = children.split_off(BRANCH_MAX / 2);
                memory::relocate(children);
                Some(ChildEntry::of(Self::Branch(upper)))
            }
        }
    }

    /// Removes one occurrence of `pair`, and returns whether there was one.
    pub fn remove(&mut self, pair: Pair) -> bool {
        match self {
            Self::Leaf(leaf) => {
                let index = leaf.rank(pair);
                let is_there = index < leaf.len() && leaf.get(index) == pair;
                if is_there {
                    leaf.remove(index);
                }
                is_there
            }
            Self::Branch(children) => {
                let at = route(children, pair);
                let child = &mut children[at];
                if !child.node.remove(pair) {
                    return false;
                }
                child.len -= 1;
                if child.len == 0 {
                    children.remove(at);
                    return true;
                }
                if child.first == pair {
                    child.first = child.node.first();
                }
                join_with_next(children, at);
                if at > 0 {
                    join_with_next(children, at - 1);
                }
                true
            }
        }
    }

    /// Overwrites the pair that has the key of `pair`. That key must occur exactly once.
    pub fn replace(&mut self, pair: Pair) {
        match self {
            Self::Leaf(leaf) => {
                let index = leaf.rank(Pair { value: 0, ..pair });
                if !leaf.replace(index, pair) {
                    leaf.remove(index);
                    leaf.insert(index, pair);
                }
            }
            Self::Branch(children) => {
                let at = route(children, Pair { value: u64::MAX, ..pair });
                let child = &mut children[at];
                if child.first.key == pair.key {
                    child.first = pair;
                }
                child.node.replace(pair);
            }
        }
    }

    pub fn heap_size(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.heap_size(),
            Self::Branch(children) => {
                let below: usize = children.iter().map(|child| child.node.heap_size()).sum();
                memory::heap_size(children) + below
            }
        }
    }

    /// Moves the leaf that holds the pair with the given `rank` to a new allocation, for
    /// defragmentation, along with each branch that begins with that pair. Returns the number of
    /// pairs from that one to the end of the leaf.
    pub fn relocate(&mut self, rank: usize) -> usize {
        match self {
            Self::Leaf(leaf) => {
                leaf.relocate();
                leaf.len() - rank
            }
            Self::Branch(children) => {
                if rank == 0 {
                    memory::relocate(children);
                }
                let (at, rank) = route_by_rank(children, rank);
                children[at].node.relocate(rank)
            }
        }
    }

    /// Panics unless the subtree's invariants hold, and returns its height.
    pub fn check(&self) -> usize {
        let children = match self {
            Self::Leaf(leaf) => {
                assert!(leaf.len() <= LEAF_MAX && leaf.iter().is_sorted());
                return 0;
            }
            Self::Branch(children) => children,
        };
        assert!(children.len() <= BRANCH_MAX);
        let height = children[0].node.check();
        for child in children {
            let counted = ChildEntry::of(child.node.clone());
            assert_eq!((child.first, child.len), (counted.first, counted.len));
            assert_eq!(child.node.check(), height);
        }
        height + 1
    }

    /// Returns whether this node and its next sibling together fill at most half a node. The margin
    /// keeps a few more pairs from splitting them again.
    fn can_join(&self, upper: &Self) -> bool {
        match (self, upper) {
            (Self::Leaf(ours), Self::Leaf(upper)) => ours.len() + upper.len() <= LEAF_MAX / 2,
            (Self::Branch(ours), Self::Branch(upper)) => ours.len() + upper.len() <= BRANCH_MAX / 2,
            _ => false,
        }
    }

    fn append(&mut self, upper: Self) {
        match (self, upper) {
            (Self::Leaf(ours), Self::Leaf(upper)) => {
                *ours = LeafNode::of(&ours.iter().chain(upper.iter()).collect::<Vec<_>>());
            }
            (Self::Branch(ours), Self::Branch(upper)) => ours.extend(upper),
            _ => unreachable!("siblings are of one height"),
        }
    }
}
