//! Pairs of numbers in ascending order, found by value or by rank: a B-tree with counts.
//!
//! A pair may be there more than once. Pairs that lie close together take five or six bytes each.

mod finder;
mod leaf;
mod node;
mod timeline;

pub use finder::Finder;
use leaf::Leaf;
use node::{Child, Node, route, route_by_rank};
pub use timeline::Timeline;

use crate::engine::runtime::memory::Movable;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair {
    pub major: u64,
    pub minor: u64,
}

impl Pair {
    /// Compares as the pair does, without a branch.
    #[inline(always)]
    fn number(self) -> u128 {
        u128::from(self.major) << u64::BITS | u128::from(self.minor)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Pairs {
    root: Node,
    len: usize,
}

impl Pairs {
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
        if let Some(upper) = self.root.insert(pair, true) {
            let lower = Child::of(std::mem::take(&mut self.root));
            self.root = Node::Branch(vec![lower, upper]);
        }
    }

    /// Removes the pair once, and tells whether it was there.
    pub fn remove(&mut self, pair: Pair) -> bool {
        if !self.root.remove(pair) {
            return false;
        }
        self.len -= 1;
        while let Node::Branch(children) = &mut self.root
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
                Node::Branch(children) => node = &children.last()?.node,
                Node::Leaf(leaf) => return Some(leaf.get(leaf.len().checked_sub(1)?)),
            }
        }
    }

    /// The minor that goes with `major`, where no major is there twice.
    pub fn minor_of(&self, major: u64) -> Option<u64> {
        let leaf = self.leaf_of(major);
        let index = leaf.rank(Pair { major, minor: 0 });
        let found = (index < leaf.len()).then(|| leaf.get(index))?;
        (found.major == major).then_some(found.minor)
    }

    pub fn finder(&self) -> Finder<'_> {
        Finder::new(self)
    }

    /// Gives a major that is there just once another minor.
    pub fn set_minor(&mut self, pair: Pair) {
        self.root.replace(pair);
    }

    /// Starts loading what a change to the pair with this major will touch.
    pub fn prefetch(&self, major: u64) {
        self.leaf_of(major).prefetch();
    }

    /// How many pairs have a major of at most `major`.
    pub fn count_through(&self, major: u64) -> usize {
        let Some(next) = major.checked_add(1) else { return self.len };
        let mut node = &self.root;
        let mut below = 0;
        loop {
            match node {
                Node::Branch(children) => {
                    let at = route(children, Pair { major, minor: u64::MAX });
                    below += children[..at].iter().map(|child| child.len).sum::<usize>();
                    node = &children[at].node;
                }
                Node::Leaf(leaf) => return below + leaf.rank(Pair { major: next, minor: 0 }),
            }
        }
    }

    /// The pairs from the one with `rank` lower ones on. Allocates nothing.
    pub fn iter_from(&self, mut rank: usize) -> impl Iterator<Item = Pair> + Clone {
        let mut place: Option<(&Leaf, usize)> = None;
        std::iter::from_fn(move || {
            let (leaf, index) = match place {
                Some((leaf, index)) if index < leaf.len() => (leaf, index),
                _ if rank < self.len => self.select(rank),
                _ => return None,
            };
            crate::engine::runtime::step_counter::count(1);
            place = Some((leaf, index + 1));
            rank += 1;
            Some(leaf.get(index))
        })
    }

    pub fn heap_size(&self) -> usize {
        self.root.heap_size()
    }

    /// Panics unless the structure's rules hold.
    pub fn check(&self) {
        self.root.check();
        assert!(self.iter_from(0).is_sorted());
        match &self.root {
            Node::Leaf(leaf) => assert_eq!(leaf.len(), self.len),
            Node::Branch(_) => assert_eq!(Child::of(self.root.clone()).len, self.len),
        }
    }

    fn leaf_of(&self, major: u64) -> &Leaf {
        let mut node = &self.root;
        loop {
            match node {
                Node::Branch(children) => {
                    node = &children[route(children, Pair { major, minor: u64::MAX })].node;
                }
                Node::Leaf(leaf) => return leaf,
            }
        }
    }

    /// The leaf with the pair of this rank, and the pair's index there.
    fn select(&self, mut rank: usize) -> (&Leaf, usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Branch(children) => {
                    let (at, within) = route_by_rank(children, rank);
                    rank = within;
                    node = &children[at].node;
                }
                Node::Leaf(leaf) => return (leaf, rank),
            }
        }
    }
}

impl Movable for Pairs {
    fn extent(&self) -> usize {
        self.len
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.root.relocate(position)
    }
}
