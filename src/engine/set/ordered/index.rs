//! The index of an `Ordered` set: its containers in ascending order, found by value or by rank.
//!
//! `Ordered` is the Roaring-like integer layout. A *container* holds neighbouring values, as
//! offsets from its *base*, which is the start of a *window* (an aligned range of 2^16 values). A
//! value's *rank* is the number of smaller ones.
//!
//! Roaring keeps all containers in one sorted array. Here they are in groups of up to 64, so that
//! inserting one moves few others. Each group lists the bases and sizes of its containers in
//! separate arrays, which a search reads without touching the containers. A Fenwick tree (binary
//! indexed tree) holds prefix sums of the groups' sizes, for lookups by rank.
//!
//! ```text
//! ContainerIndex  bases   | b0      | b3      | ...   the first base of each group
//!                 fenwick | ...     | ...     | ...   partial sums of the groups' sizes
//!                 groups  | group 0 | group 1 | ...
//!                              |
//! Group           bases      | b0 | b1 | b2 |
//!                 sizes      | n0 | n1 | n2 |
//!                 containers | c0 | c1 | c2 |
//! ```
//!
//! No group is empty, and all bases and sizes agree with the containers. A container is therefore
//! changed only through [`ContainerIndex::update`] or [`ContainerIndex::replace`].

use super::container::{Container, window};
use crate::engine::runtime::memory::{self, heap_size};

/// The maximum number of containers in a group.
pub const GROUP_MAX: usize = 64;

/// All containers of one set, in ascending order.
#[derive(Clone, Debug, Default)]
pub struct ContainerIndex {
    /// The base of each group's first container.
    bases: Vec<u64>,
    groups: Vec<Group>,
    /// The Fenwick tree. Entry `i` is the number of values in groups `i & (i + 1)` through `i`.
    fenwick: Vec<usize>,
    /// The number of containers in all groups.
    containers: usize,
    /// The number of values in all containers.
    len: usize,
}

/// Consecutive containers, with the base and the number of values of each.
#[derive(Clone, Debug, Default)]
struct Group {
    bases: Vec<u64>,
    sizes: Vec<u32>,
    containers: Vec<Container>,
    /// The sum of `sizes`.
    len: usize,
}

/// The position of a container. It is valid until a container is inserted or removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ContainerPosition {
    group: usize,
    container: usize,
}

impl ContainerPosition {
    /// Returns the position at which to insert a container so that it follows this one.
    pub fn after(self) -> Self {
        Self { container: self.container + 1, ..self }
    }
}

impl Group {
    fn insert(&mut self, at: usize, container: Container) {
        self.len += container.len();
        self.bases.insert(at, container.base);
        self.sizes.insert(at, container.len() as u32);
        memory::reserve_tight(&mut self.containers, 1);
        self.containers.insert(at, container);
    }

    fn of(containers: Vec<Container>) -> Self {
        Self {
            bases: containers.iter().map(|container| container.base).collect(),
            sizes: containers.iter().map(|container| container.len() as u32).collect(),
            len: containers.iter().map(Container::len).sum(),
            containers,
        }
    }
}

impl ContainerIndex {
    /// Indexes `containers`, which must ascend.
    pub fn of(containers: Vec<Container>) -> Self {
        let mut index = Self { containers: containers.len(), ..Self::default() };
        let mut containers = containers.into_iter();
        while containers.len() > 0 {
            index.groups.push(Group::of(containers.by_ref().take(GROUP_MAX).collect()));
        }
        index.rebuild_summaries();
        index
    }

    /// Returns the number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn container_count(&self) -> usize {
        self.containers
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// Copies a group and its containers to new allocations, for defragmentation.
    pub fn relocate_group(&mut self, group: usize) {
        self.groups[group] = self.groups[group].clone();
    }

    #[inline]
    pub fn get(&self, at: ContainerPosition) -> Option<&Container> {
        self.groups.get(at.group)?.containers.get(at.container)
    }

    /// Finds the last container whose base is at or below `value`, or else the first container.
    #[inline]
    pub fn locate(&self, value: u64) -> ContainerPosition {
        self.locate_in_group(self.locate_group(value), value)
    }

    /// Does the same as [`Self::locate`], given the position `earlier` of a lower value. No search
    /// is needed if each window in between has its own container.
    #[inline]
    pub fn locate_after(&self, earlier: ContainerPosition, value: u64) -> ContainerPosition {
        crate::engine::runtime::step_counter::count(1);
        let is_before = |group: usize| self.bases.get(group).is_none_or(|&base| value < base);
        let start = if is_before(earlier.group + 1) {
            earlier
        } else if is_before(earlier.group + 2) {
            ContainerPosition { group: earlier.group + 1, container: 0 }
        } else {
            self.locate_group(value)
        };
        let bases =
            self.groups.get(start.group).map_or(&[][..], |group| &group.bases[start.container..]);
        let windows = bases.first().map_or(0, |&base| value.wrapping_sub(base) >> 16) as usize;
        if bases.get(windows) == Some(&window(value)) {
            return ContainerPosition { container: start.container + windows, ..start };
        }
        self.locate_in_group(start, value)
    }

    /// Does the first half of [`Self::locate`]: returns the start of the group for `value`.
    #[inline(always)]
    pub fn locate_group(&self, value: u64) -> ContainerPosition {
        crate::engine::runtime::step_counter::count(1);
        let group = self.bases.partition_point(|&base| base <= value).saturating_sub(1);
        ContainerPosition { group, container: 0 }
    }

    /// Does the second half of [`Self::locate`]: finds the container for `value` within a group.
    #[inline(always)]
    pub fn locate_in_group(
        &self,
        ContainerPosition { group, .. }: ContainerPosition,
        value: u64,
    ) -> ContainerPosition {
        let container =
            self.groups.get(group).map_or(0, |group| last_at_or_below(&group.bases, value));
        ContainerPosition { group, container }
    }

    /// Returns the base of the container after the one at `at`, or `None` if there is none.
    #[inline]
    pub fn next_base(&self, at: ContainerPosition) -> Option<u64> {
        let in_group = self.groups.get(at.group)?.bases.get(at.container + 1);
        in_group.or(self.bases.get(at.group + 1)).copied()
    }

    /// Returns the position after `at`, which may be past the last container.
    #[inline]
    pub fn next(&self, at: ContainerPosition) -> ContainerPosition {
        match self.get(at.after()) {
            Some(_) => at.after(),
            None => ContainerPosition { group: at.group + 1, container: 0 },
        }
    }

    /// Returns the position before `at`, or one past the last container if `at` is the first.
    pub fn previous(&self, at: ContainerPosition) -> ContainerPosition {
        match (at.group.checked_sub(1), at.container.checked_sub(1)) {
            (_, Some(container)) => ContainerPosition { container, ..at },
            (Some(group), None) => {
                ContainerPosition { group, container: self.groups[group].containers.len() - 1 }
            }
            (None, None) => ContainerPosition { group: self.groups.len(), container: 0 },
        }
    }

    pub fn containers_from(&self, at: ContainerPosition) -> impl Iterator<Item = &Container> {
        self.groups[at.group..].iter().flat_map(|group| &group.containers).skip(at.container)
    }

    /// Finds the value that has `rank` smaller ones. Returns its container and its rank there.
    /// `rank` must be below [`Self::len`].
    #[inline]
    pub fn select(&self, rank: usize) -> (&Container, usize) {
        let (at, rank) = self.locate_rank(rank);
        (&self.groups[at.group].containers[at.container], rank)
    }

    /// Does the same as [`Self::select`], but returns the container's position.
    #[inline]
    pub fn locate_rank(&self, mut rank: usize) -> (ContainerPosition, usize) {
        crate::engine::runtime::step_counter::count(1);
        let mut group = 0;
        // Descend the Fenwick tree, skipping each range of groups that lies wholly below the rank.
        for bit in (0..=self.groups.len().ilog2()).rev() {
            let size = self.fenwick.get(group + (1 << bit) - 1).copied().unwrap_or(usize::MAX);
            (rank, group) = std::hint::select_unpredictable(
                size <= rank,
                (rank.wrapping_sub(size), group + (1 << bit)),
                (rank, group),
            );
        }
        let sizes = &self.groups[group].sizes;
        let mut container = 0;
        while let Some(rest) = rank.checked_sub(sizes[container] as usize) {
            rank = rest;
            container += 1;
        }
        (ContainerPosition { group, container }, rank)
    }

    /// Lets `change` add or remove values in a container, and updates the counts. `change` must not
    /// alter the base. Returns `None` if there is no container at `at`.
    #[inline]
    pub fn update<R>(
        &mut self,
        at: ContainerPosition,
        change: impl FnOnce(&mut Container) -> R,
    ) -> Option<R> {
        let group = self.groups.get_mut(at.group)?;
        let container = &mut group.containers[at.container];
        let before = container.len();
        let result = change(container);
        let growth = container.len().wrapping_sub(before);
        if growth != 0 {
            group.sizes[at.container] = container.len() as u32;
            group.len = group.len.wrapping_add(growth);
            self.record_growth(at.group, growth);
        }
        Some(result)
    }

    pub fn replace(&mut self, at: ContainerPosition, container: Container) {
        self.groups[at.group].bases[at.container] = container.base;
        self.bases[at.group] = self.groups[at.group].bases[0];
        self.update(at, |old| *old = container);
    }

    /// Inserts a container at `at`, and splits the group in two if it overflows.
    pub fn insert(&mut self, at: ContainerPosition, container: Container) {
        // `at` names no group only if the index is empty.
        let Some(group) = self.groups.get_mut(at.group) else {
            return *self = Self::of(vec![container]);
        };
        let growth = container.len();
        self.containers += 1;
        group.insert(at.container, container);
        if group.containers.len() <= GROUP_MAX {
            self.bases[at.group] = group.bases[0];
            return self.record_growth(at.group, growth);
        }
        let mut front = std::mem::take(&mut group.containers);
        let back = front.split_off(GROUP_MAX / 2);
        front.shrink_to_fit();
        *group = Group::of(front);
        self.groups.insert(at.group + 1, Group::of(back));
        self.rebuild_summaries();
    }

    pub fn remove(&mut self, at: ContainerPosition) {
        let group = &mut self.groups[at.group];
        let size = group.containers.remove(at.container).len();
        group.bases.remove(at.container);
        group.sizes.remove(at.container);
        memory::trim(&mut group.containers);
        group.len -= size;
        self.containers -= 1;
        if let Some(&base) = group.bases.first() {
            self.bases[at.group] = base;
            return self.record_growth(at.group, size.wrapping_neg());
        }
        self.groups.remove(at.group);
        memory::trim(&mut self.groups);
        self.rebuild_summaries();
    }

    pub fn heap_size(&self) -> usize {
        let of_group = |group: &Group| {
            let values: usize = group.containers.iter().map(Container::heap_size).sum();
            heap_size(&group.bases)
                + heap_size(&group.sizes)
                + heap_size(&group.containers)
                + values
        };
        let groups: usize = self.groups.iter().map(of_group).sum();
        heap_size(&self.bases) + heap_size(&self.groups) + heap_size(&self.fenwick) + groups
    }

    /// Panics unless all bases and sizes agree with the containers.
    pub fn check(&self) {
        for group in &self.groups {
            assert!((1..=GROUP_MAX).contains(&group.containers.len()));
            assert!(
                group.bases.iter().eq(group.containers.iter().map(|container| &container.base))
            );
            let sizes = group.containers.iter().map(Container::len);
            assert!(group.sizes.iter().map(|&size| size as usize).eq(sizes.clone()));
            assert_eq!(group.len, sizes.sum());
        }
        let len_of = |groups: &[Group]| groups.iter().map(|group| group.len).sum::<usize>();
        let sums = (0..self.groups.len()).map(|i| len_of(&self.groups[i & (i + 1)..=i]));
        assert!(self.fenwick.iter().copied().eq(sums));
        assert!(self.bases.iter().eq(self.groups.iter().map(|group| &group.bases[0])));
        assert_eq!(self.len, len_of(&self.groups));
        assert_eq!(self.containers, self.groups.iter().map(|group| group.containers.len()).sum());
    }

    /// Adds `growth` to the total length and to the Fenwick sums that cover `group`. A decrease is
    /// given in two's complement.
    #[inline]
    fn record_growth(&mut self, mut group: usize, growth: usize) {
        self.len = self.len.wrapping_add(growth);
        while let Some(size) = self.fenwick.get_mut(group) {
            *size = size.wrapping_add(growth);
            group |= group + 1;
        }
    }

    /// Recomputes the bases, the Fenwick tree and the total length from the groups.
    fn rebuild_summaries(&mut self) {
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

/// Returns the index of the last base that is at or below `value`, or 0 if there is none.
#[inline(always)]
fn last_at_or_below(bases: &[u64], value: u64) -> usize {
    const FAN_OUT: usize = GROUP_MAX.isqrt();
    if !(2 * FAN_OUT..=GROUP_MAX).contains(&bases.len()) {
        return bases.partition_point(|&base| base <= value).saturating_sub(1);
    }
    // This is an 8-ary search in two fixed steps. A binary search would take one step more in some
    // groups than in others, and that branch would be mispredicted.
    let last = bases.len() - 1;
    let passed = |start: usize, step: usize| {
        (1..FAN_OUT)
            .map(|it| usize::from(bases[last.min(start + it * step)] <= value))
            .sum::<usize>()
    };
    let coarse = passed(0, FAN_OUT) * FAN_OUT;
    last.min(coarse + passed(coarse, 1))
}
