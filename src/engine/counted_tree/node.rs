//! The nodes of the tree. A branch knows each child's lowest pair and how many pairs it holds.

use super::Pair;
use super::leaf::Leaf;
use crate::engine::runtime::memory;

const LEAF_MAX: usize = 256;
const BRANCH_MAX: usize = 32;

#[derive(Clone, Debug)]
pub enum Node {
    Leaf(Leaf),
    /// No child is empty, and all are of one height.
    Branch(Vec<Child>),
}

#[derive(Clone, Debug)]
pub struct Child {
    pub first: Pair,
    pub len: usize,
    pub node: Node,
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Leaf::default())
    }
}

impl Child {
    /// `node` is not empty.
    pub fn of(node: Node) -> Self {
        let len = match &node {
            Node::Leaf(leaf) => leaf.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { first: node.first(), len, node }
    }
}

/// The last child that starts at or below `pair`, or else the first.
#[inline]
pub fn route(children: &[Child], pair: Pair) -> usize {
    children.partition_point(|child| child.first.number() <= pair.number()).saturating_sub(1)
}

/// The child that holds the pair of this rank, and the pair's rank there.
#[inline]
pub fn route_by_rank(children: &[Child], mut rank: usize) -> (usize, usize) {
    let mut at = 0;
    while rank >= children[at].len {
        rank -= children[at].len;
        at += 1;
    }
    (at, rank)
}

/// Keeps nodes from dwindling.
#[inline]
fn join_with_next(children: &mut Vec<Child>, at: usize) {
    if children.get(at + 1).is_some_and(|upper| children[at].node.has_room_for(&upper.node)) {
        let upper = children.remove(at + 1);
        children[at].len += upper.len;
        children[at].node.append(upper.node);
    }
}

impl Node {
    /// The node is not empty.
    #[inline]
    pub fn first(&self) -> Pair {
        match self {
            Self::Leaf(leaf) => leaf.get(0),
            Self::Branch(children) => children[0].first,
        }
    }

    /// Returns the upper part, if the node has split. `is_last` says that no node follows it.
    pub fn insert(&mut self, pair: Pair, is_last: bool) -> Option<Child> {
        match self {
            Self::Leaf(leaf) => {
                let index = leaf.rank(pair);
                leaf.insert(index, pair);
                if leaf.len() <= LEAF_MAX {
                    return None;
                }
                // Pairs that count upward never return to a leaf, so it is left full.
                let stay = if is_last && index == LEAF_MAX { LEAF_MAX } else { LEAF_MAX / 2 };
                let pairs: Vec<_> = leaf.iter().collect();
                *leaf = Leaf::of(&pairs[..stay]);
                Some(Child::of(Self::Leaf(Leaf::of(&pairs[stay..]))))
            }
            Self::Branch(children) => {
                let at = route(children, pair);
                let is_last = is_last && at + 1 == children.len();
                let child = &mut children[at];
                child.first = child.first.min(pair);
                child.len += 1;
                let upper = child.node.insert(pair, is_last)?;
                child.len -= upper.len;
                memory::reserve_snugly(children, 1);
                children.insert(at + 1, upper);
                if children.len() <= BRANCH_MAX {
                    return None;
                }
                let upper = children.split_off(BRANCH_MAX / 2);
                memory::relocate(children);
                Some(Child::of(Self::Branch(upper)))
            }
        }
    }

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

    /// Overwrites the only pair that has this major.
    pub fn replace(&mut self, pair: Pair) {
        match self {
            Self::Leaf(leaf) => {
                let index = leaf.rank(Pair { minor: 0, ..pair });
                if !leaf.replace(index, pair) {
                    leaf.remove(index);
                    leaf.insert(index, pair);
                }
            }
            Self::Branch(children) => {
                let at = route(children, Pair { minor: u64::MAX, ..pair });
                let child = &mut children[at];
                if child.first.major == pair.major {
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

    /// Moves the leaf that holds the pair of this rank, and each branch that begins with it.
    /// Returns how many pairs lie from there to the leaf's end.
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

    /// Panics unless the rules hold, and returns the height.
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
            let counted = Child::of(child.node.clone());
            assert_eq!((child.first, child.len), (counted.first, counted.len));
            assert_eq!(child.node.check(), height);
        }
        height + 1
    }

    /// Only if both fill half a node, so that one more pair does not split them again.
    fn has_room_for(&self, upper: &Self) -> bool {
        match (self, upper) {
            (Self::Leaf(ours), Self::Leaf(upper)) => ours.len() + upper.len() <= LEAF_MAX / 2,
            (Self::Branch(ours), Self::Branch(upper)) => ours.len() + upper.len() <= BRANCH_MAX / 2,
            _ => false,
        }
    }

    fn append(&mut self, upper: Self) {
        match (self, upper) {
            (Self::Leaf(ours), Self::Leaf(upper)) => {
                *ours = Leaf::of(&ours.iter().chain(upper.iter()).collect::<Vec<_>>());
            }
            (Self::Branch(ours), Self::Branch(upper)) => ours.extend(upper),
            _ => unreachable!("siblings are of one height"),
        }
    }
}
