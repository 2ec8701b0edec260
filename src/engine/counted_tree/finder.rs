//! Looks up majors, of which none is there twice, and goes on from where the last one was.

use super::leaf::Leaf;
use super::node::{Node, route};
use super::{Pair, Pairs};

pub struct Finder<'a> {
    pairs: &'a Pairs,
    leaf: &'a Leaf,
    /// The majors from `from` through `through` can only be in `leaf`, at `index` or later.
    index: usize,
    from: u64,
    through: u64,
}

impl<'a> Finder<'a> {
    pub(super) fn new(pairs: &'a Pairs) -> Self {
        Self { pairs, leaf: pairs.leaf_of(0), index: 0, from: 1, through: 0 }
    }

    #[inline]
    pub fn minor_of(&mut self, major: u64) -> Option<u64> {
        /// Further than this, a search is quicker.
        const STEPS: usize = 8;
        if !(self.from..=self.through).contains(&major) {
            self.seek(major);
        }
        self.from = major;
        let furthest = self.index + STEPS;
        while self.index < self.leaf.len() {
            let pair = self.leaf.get(self.index);
            if pair.major >= major {
                return (pair.major == major).then_some(pair.minor);
            }
            self.index += 1;
            if self.index == furthest {
                self.index = self.leaf.rank(Pair { major, minor: 0 });
            }
        }
        None
    }

    fn seek(&mut self, major: u64) {
        let mut node = &self.pairs.root;
        self.through = u64::MAX;
        self.leaf = loop {
            let children = match node {
                Node::Branch(children) => children,
                Node::Leaf(leaf) => break leaf,
            };
            let at = route(children, Pair { major, minor: u64::MAX });
            if let Some(next) = children.get(at + 1) {
                self.through = next.first.major - 1;
            }
            node = &children[at].node;
        };
        self.index = self.leaf.rank(Pair { major, minor: 0 });
    }
}
