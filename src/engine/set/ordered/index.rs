//! The leaves in order, found by value or by rank.
//!
//! Leaves are kept in groups, so that adding one moves few. Each group lists its leaves' bases
//! and sizes in arrays of their own, and a Fenwick tree adds up the groups' sizes.

use super::leaf::{Leaf, window};
use crate::engine::runtime::memory::{self, heap_size};

pub const GROUP_MAX: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Index {
    /// The base of each group's first leaf.
    bases: Vec<u64>,
    groups: Vec<Group>,
    /// Entry `i` is the size of the groups from `i & (i + 1)` to `i`.
    fenwick: Vec<usize>,
    leaves: usize,
    len: usize,
}

#[derive(Clone, Debug, Default)]
struct Group {
    bases: Vec<u64>,
    sizes: Vec<u32>,
    leaves: Vec<Leaf>,
    len: usize,
}

/// Where a leaf is, until one is added or taken out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    group: usize,
    leaf: usize,
}

impl Position {
    /// Where a leaf is inserted to follow this one.
    pub fn behind(self) -> Self {
        Self { leaf: self.leaf + 1, ..self }
    }
}

impl Group {
    fn insert(&mut self, at: usize, leaf: Leaf) {
        self.len += leaf.len();
        self.bases.insert(at, leaf.base);
        self.sizes.insert(at, leaf.len() as u32);
        memory::reserve_snugly(&mut self.leaves, 1);
        self.leaves.insert(at, leaf);
    }

    fn of(leaves: Vec<Leaf>) -> Self {
        Self {
            bases: leaves.iter().map(|leaf| leaf.base).collect(),
            sizes: leaves.iter().map(|leaf| leaf.len() as u32).collect(),
            len: leaves.iter().map(Leaf::len).sum(),
            leaves,
        }
    }
}

impl Index {
    pub fn of(leaves: Vec<Leaf>) -> Self {
        let mut index = Self { leaves: leaves.len(), ..Self::default() };
        let mut leaves = leaves.into_iter();
        while leaves.len() > 0 {
            index.groups.push(Group::of(leaves.by_ref().take(GROUP_MAX).collect()));
        }
        index.summarize();
        index
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn leaf_count(&self) -> usize {
        self.leaves
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub fn relocate_group(&mut self, group: usize) {
        self.groups[group] = self.groups[group].clone();
    }

    #[inline]
    pub fn get(&self, at: Position) -> Option<&Leaf> {
        self.groups.get(at.group)?.leaves.get(at.leaf)
    }

    /// The last leaf that starts at or below `value`, or else the first.
    #[inline]
    pub fn locate(&self, value: u64) -> Position {
        self.locate_leaf(self.locate_group(value), value)
    }

    /// The same, given where a lower value is. It takes no search if each window between has a leaf.
    #[inline]
    pub fn locate_behind(&self, earlier: Position, value: u64) -> Position {
        crate::engine::runtime::step_counter::count(1);
        let is_before = |group: usize| self.bases.get(group).is_none_or(|&base| value < base);
        let start = if is_before(earlier.group + 1) {
            earlier
        } else if is_before(earlier.group + 2) {
            Position { group: earlier.group + 1, leaf: 0 }
        } else {
            self.locate_group(value)
        };
        let bases =
            self.groups.get(start.group).map_or(&[][..], |group| &group.bases[start.leaf..]);
        let windows = bases.first().map_or(0, |&base| value.wrapping_sub(base) >> 16) as usize;
        if bases.get(windows) == Some(&window(value)) {
            return Position { leaf: start.leaf + windows, ..start };
        }
        self.locate_leaf(start, value)
    }

    /// The first half of [`Self::locate`].
    #[inline(always)]
    pub fn locate_group(&self, value: u64) -> Position {
        crate::engine::runtime::step_counter::count(1);
        let group = self.bases.partition_point(|&base| base <= value).saturating_sub(1);
        Position { group, leaf: 0 }
    }

    /// The second half.
    #[inline(always)]
    pub fn locate_leaf(&self, Position { group, .. }: Position, value: u64) -> Position {
        let leaf = self.groups.get(group).map_or(0, |group| last_at_or_below(&group.bases, value));
        Position { group, leaf }
    }

    /// Of the leaf that follows.
    #[inline]
    pub fn next_base(&self, at: Position) -> Option<u64> {
        let in_group = self.groups.get(at.group)?.bases.get(at.leaf + 1);
        in_group.or(self.bases.get(at.group + 1)).copied()
    }

    /// May be past the last leaf.
    #[inline]
    pub fn next(&self, at: Position) -> Position {
        match self.get(at.behind()) {
            Some(_) => at.behind(),
            None => Position { group: at.group + 1, leaf: 0 },
        }
    }

    /// Past the last leaf if `at` is the first.
    pub fn previous(&self, at: Position) -> Position {
        match (at.group.checked_sub(1), at.leaf.checked_sub(1)) {
            (_, Some(leaf)) => Position { leaf, ..at },
            (Some(group), None) => Position { group, leaf: self.groups[group].leaves.len() - 1 },
            (None, None) => Position { group: self.groups.len(), leaf: 0 },
        }
    }

    pub fn leaves_from(&self, at: Position) -> impl Iterator<Item = &Leaf> {
        self.groups[at.group..].iter().flat_map(|group| &group.leaves).skip(at.leaf)
    }

    /// The leaf with the value that has `rank` smaller ones, and the value's rank there.
    #[inline]
    pub fn select(&self, rank: usize) -> (&Leaf, usize) {
        let (at, rank) = self.locate_rank(rank);
        (&self.groups[at.group].leaves[at.leaf], rank)
    }

    /// The same with the leaf's position.
    #[inline]
    pub fn locate_rank(&self, mut rank: usize) -> (Position, usize) {
        crate::engine::runtime::step_counter::count(1);
        let mut group = 0;
        for bit in (0..=self.groups.len().ilog2()).rev() {
            let size = self.fenwick.get(group + (1 << bit) - 1).copied().unwrap_or(usize::MAX);
            (rank, group) = std::hint::select_unpredictable(
                size <= rank,
                (rank.wrapping_sub(size), group + (1 << bit)),
                (rank, group),
            );
        }
        let sizes = &self.groups[group].sizes;
        let mut leaf = 0;
        while let Some(rest) = rank.checked_sub(sizes[leaf] as usize) {
            rank = rest;
            leaf += 1;
        }
        (Position { group, leaf }, rank)
    }

    /// Lets `change` add or remove values in a leaf, whose base must stay.
    #[inline]
    pub fn update<R>(&mut self, at: Position, change: impl FnOnce(&mut Leaf) -> R) -> Option<R> {
        let group = self.groups.get_mut(at.group)?;
        let leaf = &mut group.leaves[at.leaf];
        let before = leaf.len();
        let result = change(leaf);
        let growth = leaf.len().wrapping_sub(before);
        if growth != 0 {
            group.sizes[at.leaf] = leaf.len() as u32;
            group.len = group.len.wrapping_add(growth);
            self.record_growth(at.group, growth);
        }
        Some(result)
    }

    pub fn replace(&mut self, at: Position, leaf: Leaf) {
        self.groups[at.group].bases[at.leaf] = leaf.base;
        self.bases[at.group] = self.groups[at.group].bases[0];
        self.update(at, |old| *old = leaf);
    }

    pub fn insert(&mut self, at: Position, leaf: Leaf) {
        let Some(group) = self.groups.get_mut(at.group) else {
            return *self = Self::of(vec![leaf]);
        };
        let growth = leaf.len();
        self.leaves += 1;
        group.insert(at.leaf, leaf);
        if group.leaves.len() <= GROUP_MAX {
            self.bases[at.group] = group.bases[0];
            return self.record_growth(at.group, growth);
        }
        let mut front = std::mem::take(&mut group.leaves);
        let back = front.split_off(GROUP_MAX / 2);
        front.shrink_to_fit();
        *group = Group::of(front);
        self.groups.insert(at.group + 1, Group::of(back));
        self.summarize();
    }

    pub fn remove(&mut self, at: Position) {
        let group = &mut self.groups[at.group];
        let size = group.leaves.remove(at.leaf).len();
        group.bases.remove(at.leaf);
        group.sizes.remove(at.leaf);
        memory::trim(&mut group.leaves);
        group.len -= size;
        self.leaves -= 1;
        if let Some(&base) = group.bases.first() {
            self.bases[at.group] = base;
            return self.record_growth(at.group, size.wrapping_neg());
        }
        self.groups.remove(at.group);
        memory::trim(&mut self.groups);
        self.summarize();
    }

    pub fn heap_size(&self) -> usize {
        let of_group = |group: &Group| {
            let values: usize = group.leaves.iter().map(Leaf::heap_size).sum();
            heap_size(&group.bases) + heap_size(&group.sizes) + heap_size(&group.leaves) + values
        };
        let groups: usize = self.groups.iter().map(of_group).sum();
        heap_size(&self.bases) + heap_size(&self.groups) + heap_size(&self.fenwick) + groups
    }

    /// Panics unless all bases and sizes are those of the leaves.
    pub fn check(&self) {
        for group in &self.groups {
            assert!((1..=GROUP_MAX).contains(&group.leaves.len()));
            assert!(group.bases.iter().eq(group.leaves.iter().map(|leaf| &leaf.base)));
            let sizes = group.leaves.iter().map(Leaf::len);
            assert!(group.sizes.iter().map(|&size| size as usize).eq(sizes.clone()));
            assert_eq!(group.len, sizes.sum());
        }
        let len_of = |groups: &[Group]| groups.iter().map(|group| group.len).sum::<usize>();
        let sums = (0..self.groups.len()).map(|i| len_of(&self.groups[i & (i + 1)..=i]));
        assert!(self.fenwick.iter().copied().eq(sums));
        assert!(self.bases.iter().eq(self.groups.iter().map(|group| &group.bases[0])));
        assert_eq!(self.len, len_of(&self.groups));
        assert_eq!(self.leaves, self.groups.iter().map(|group| group.leaves.len()).sum());
    }

    /// A loss is given in two's complement.
    #[inline]
    fn record_growth(&mut self, mut group: usize, growth: usize) {
        self.len = self.len.wrapping_add(growth);
        while let Some(size) = self.fenwick.get_mut(group) {
            *size = size.wrapping_add(growth);
            group |= group + 1;
        }
    }

    fn summarize(&mut self) {
        self.bases = self.groups.iter().map(|group| group.bases[0]).collect();
        self.fenwick = self.groups.iter().map(|group| group.len).collect();
        self.len = self.fenwick.iter().sum();
        for group in 0..self.fenwick.len() {
            let size = self.fenwick[group];
            if let Some(covering) = self.fenwick.get_mut(group | (group + 1)) {
                *covering += size;
            }
        }
    }
}

/// Or else 0.
#[inline(always)]
fn last_at_or_below(bases: &[u64], value: u64) -> usize {
    const FAN: usize = GROUP_MAX.isqrt();
    if !(2 * FAN..=GROUP_MAX).contains(&bases.len()) {
        return bases.partition_point(|&base| base <= value).saturating_sub(1);
    }
    // A binary search would take one step more in some groups than in others, which is mispredicted.
    let last = bases.len() - 1;
    let passed = |start: usize, step: usize| {
        (1..FAN).map(|it| usize::from(bases[last.min(start + it * step)] <= value)).sum::<usize>()
    };
    let coarse = passed(0, FAN) * FAN;
    last.min(coarse + passed(coarse, 1))
}
