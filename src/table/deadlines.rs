//! Names with a deadline each, and a quick way to those that are due.
//!
//! Instead of a second index by time there is one number a bucket, a time before which nothing
//! in it is due, under a tree of minima. A bound may be too early, after a removal; looking into
//! the bucket corrects it.

use rand::rngs::SmallRng;

use super::{Chunked, Entries, Hash, Table, parent};

const FAN_OUT: usize = 16;
const NEVER: i64 = i64::MAX;

/// A name, then its deadline in eight bytes.
#[derive(Clone, Debug)]
struct Dated;

impl Entries for Dated {
    const LOAD: usize = 16;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        &entry[..entry.len() - 8]
    }
}

fn decode(entry: &[u8]) -> (&[u8], i64) {
    let (name, at) = entry.split_last_chunk().expect("an entry ends in its deadline");
    (name, i64::from_le_bytes(*at))
}

#[derive(Clone, Debug, Default)]
pub struct Deadlines {
    table: Table<Dated>,
    /// Level 0 has the buckets' bounds; each further one the minima of the one before.
    bounds: Vec<Chunked<i64>>,
    /// No deadline is later than this.
    latest: i64,
    /// Of all deadlines.
    sum: i128,
}

impl Deadlines {
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    pub fn get(&self, name: &[u8]) -> Option<i64> {
        self.table.get(name).map(|(_, entry)| decode(entry).1)
    }

    pub fn set(&mut self, name: &[u8], at: i64) {
        let hash = Hash::of(name);
        if let Some((slot, entry)) = self.table.find(hash, name) {
            self.sum -= i128::from(decode(entry).1);
            self.table.entry_mut(slot)[name.len()..].copy_from_slice(&at.to_le_bytes());
        } else {
            self.table.add(hash, name, &at.to_le_bytes());
            self.follow_table();
        }
        self.sum += i128::from(at);
        self.latest = self.latest.max(at);
        self.lower_bound(self.table.index(hash.0 as usize), at);
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<i64> {
        let (slot, entry) = self.table.get(name)?;
        let (_, at) = decode(entry);
        self.sum -= i128::from(at);
        self.table.remove_at(slot);
        self.follow_table();
        Some(at)
    }

    /// Nothing is due before this.
    #[inline]
    pub fn earliest_bound(&self) -> i64 {
        self.bounds.last().filter(|_| !self.is_empty()).map_or(NEVER, |root| root[0])
    }

    /// Moves to `due` what is due at `now` in the bucket with the earliest bound. Returns
    /// false once nothing is due.
    pub fn take_due(&mut self, now: i64, due: &mut Vec<Vec<u8>>) -> bool {
        if self.earliest_bound() > now {
            return false;
        }
        let (bucket, earlier) = (self.earliest_bucket(), due.len());
        let mut bound = NEVER;
        for (name, at) in self.entries_of(bucket) {
            if at <= now {
                due.push(name.to_vec());
            } else {
                bound = bound.min(at);
            }
        }
        self.set_bound(bucket, bound);
        for name in &due[earlier..] {
            self.remove(name);
        }
        true
    }

    /// The name with the earliest deadline.
    pub fn first(&mut self) -> Option<(&[u8], i64)> {
        while !self.is_empty() && self.earliest_bound() < NEVER {
            let bucket = self.earliest_bucket();
            let earliest = self.entries_of(bucket).map(|(_, at)| at).min().unwrap_or(NEVER);
            if earliest == self.earliest_bound() {
                return self.entries_of(bucket).find(|&(_, at)| at == earliest);
            }
            self.set_bound(bucket, earliest);
        }
        self.iter().next()
    }

    /// Visits what is due at `now`, and leaves it there.
    pub fn for_each_due<'a>(&'a self, now: i64, mut visit: impl FnMut(&'a [u8])) {
        if self.earliest_bound() <= now {
            self.visit_due(self.bounds.len() - 1, 0, now, &mut visit);
        }
    }

    pub fn all_due(&self, now: i64) -> bool {
        self.latest <= now || self.iter().all(|(_, at)| at <= now)
    }

    pub fn mean(&self) -> Option<i64> {
        self.sum.checked_div(self.len() as i128).map(|mean| mean as i64)
    }

    pub fn random(&self, rng: &mut SmallRng) -> Option<&[u8]> {
        self.table.random(rng).map(|slot| Dated::key(self.table.entry(slot)))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], i64)> + Clone {
        self.table.iter().map(decode)
    }

    pub fn heap_size(&self) -> usize {
        self.table.heap_size() + self.bounds.iter().map(Chunked::heap_size).sum::<usize>()
    }

    fn entries_of(&self, bucket: usize) -> impl Iterator<Item = (&[u8], i64)> {
        self.table.buckets.at(bucket).iter().map(|(_, entry)| decode(entry))
    }

    fn visit_due<'a>(
        &'a self,
        level: usize,
        node: usize,
        now: i64,
        visit: &mut impl FnMut(&'a [u8]),
    ) {
        let Some(below) = level.checked_sub(1) else {
            return self
                .entries_of(node)
                .filter(|&(_, at)| at <= now)
                .for_each(|(name, _)| visit(name));
        };
        for child in self.children(below, node).filter(|&child| self.bounds[below][child] <= now) {
            self.visit_due(below, child, now, visit);
        }
    }

    /// The nodes on `level` that lie under `node` of the level above.
    fn children(&self, level: usize, node: usize) -> std::ops::Range<usize> {
        node * FAN_OUT..((node + 1) * FAN_OUT).min(self.bounds[level].len())
    }

    fn earliest_bucket(&self) -> usize {
        (0..self.bounds.len() - 1).rev().fold(0, |node, level| {
            self.children(level, node).min_by_key(|&child| self.bounds[level][child]).unwrap_or(0)
        })
    }

    fn lower_bound(&mut self, mut node: usize, at: i64) {
        for level in &mut self.bounds {
            if level[node] <= at {
                return;
            }
            level[node] = at;
            node /= FAN_OUT;
        }
    }

    fn set_bound(&mut self, mut node: usize, at: i64) {
        self.bounds[0][node] = at;
        for level in 1..self.bounds.len() {
            node /= FAN_OUT;
            let below = self.children(level - 1, node).map(|child| self.bounds[level - 1][child]);
            self.bounds[level][node] = below.min().unwrap_or(NEVER);
        }
    }

    /// Gives a new bucket the bound of the one it was split from, and folds a merged one's back.
    fn follow_table(&mut self) {
        loop {
            let known = self.bounds.first().map_or(0, Chunked::len);
            match known.cmp(&self.table.buckets.len()) {
                std::cmp::Ordering::Equal => return,
                std::cmp::Ordering::Less => {
                    self.resize_levels(known + 1);
                    if known > 0 {
                        self.lower_bound(known, self.bounds[0][parent(known)]);
                    }
                }
                std::cmp::Ordering::Greater => {
                    let last = known - 1;
                    self.lower_bound(parent(last), self.bounds[0][last]);
                    self.set_bound(last, NEVER);
                    self.resize_levels(last);
                }
            }
        }
    }

    fn resize_levels(&mut self, mut nodes: usize) {
        for level in 0.. {
            if level == self.bounds.len() {
                let mut root = Chunked::default();
                root.push(self.bounds.last().map_or(NEVER, |old_root| old_root[0]));
                self.bounds.reserve_exact(1);
                self.bounds.push(root);
            }
            let bounds = &mut self.bounds[level];
            if bounds.len() < nodes {
                bounds.push(NEVER);
            } else if bounds.len() > nodes {
                bounds.pop();
            }
            if nodes == 1 {
                return self.bounds.truncate(level + 1);
            }
            nodes = nodes.div_ceil(FAN_OUT);
        }
    }
}
