//! Bulk loading of a hash table, by radix partitioning.
//!
//! While a large set is being loaded and nobody reads it yet, its members are collected here
//! instead of being inserted one by one. The table is then built at once, so no bucket is ever
//! split or grown.
//!
//! Members are appended to 64 partitions by the low bits of their hashes. One partition at a time
//! is then sorted into its buckets, and fits in the cache meanwhile. A partition's pages have the
//! same size as those in which a large table keeps its buckets, so the table reuses their memory as
//! they are freed.
//!
//! ```text
//! page: | length | member | length | member | ...      (one byte for each length)
//! ```

use super::bucket::Tagged;
use super::slabs::PAGE;
use super::{EntryFormat, Hash, MemberEntries, Table, same_bytes};

const PARTITIONS: usize = 64;
/// The minimum number of members for a bulk build. A table of this size has so many buckets that
/// all members of a bucket come from one partition.
const MIN_BULK_MEMBERS: usize = 2 * PARTITIONS * MemberEntries::LOAD;
/// A partition that exceeds twice its fair share by this many members is not that full by chance:
/// it holds duplicates.
const CHANCE_EXCESS: usize = 256;

/// Collects members, possibly with duplicates, for a table that is built later.
#[derive(Default)]
pub struct BulkLoader {
    partitions: Vec<LoadPartition>,
    /// The number of members collected, including duplicates.
    len: usize,
}

/// The members whose hashes have the same remainder modulo [`PARTITIONS`].
#[derive(Clone, Default)]
struct LoadPartition {
    /// The members, each preceded by a byte with its length.
    pages: Vec<Vec<u8>>,
    len: usize,
}

impl BulkLoader {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Takes `member` and returns true, or returns false if the caller must store it elsewhere.
    /// That happens for a member of over 255 bytes, and when duplicates have overfilled its
    /// partition.
    #[inline]
    pub fn push(&mut self, hash: Hash, member: &[u8]) -> bool {
        let Ok(length) = u8::try_from(member.len()) else { return false };
        if self.partitions.is_empty() {
            self.partitions = vec![LoadPartition::default(); PARTITIONS];
        }
        let LoadPartition { pages, len } = &mut self.partitions[hash.low_bits() % PARTITIONS];
        if *len > 2 * self.len / PARTITIONS + CHANCE_EXCESS {
            return false;
        }
        let page = match pages.last_mut() {
            Some(page) if page.len() + member.len() < PAGE => page,
            _ => pages.push_mut(Vec::with_capacity(PAGE)),
        };
        page.push(length);
        page.extend_from_slice(member);
        *len += 1;
        self.len += 1;
        true
    }

    /// Returns a table of the collected members and those of `other`, without duplicates.
    pub fn finish_with(self, mut other: Table<MemberEntries>) -> Table<MemberEntries> {
        if self.len < other.len.max(MIN_BULK_MEMBERS) {
            for partition in self.partitions {
                for member in partition.members() {
                    other.insert(member);
                }
            }
            return other;
        }
        let mut table = Table::sized_for(self.len + other.len);
        let mut others = vec![Vec::new(); PARTITIONS];
        for member in other.iter() {
            others[Hash::of(member).low_bits() % PARTITIONS].push(member);
        }
        for (number, partition) in self.partitions.into_iter().enumerate() {
            table.fill_partition(number, partition.members().chain(others[number].iter().copied()));
        }
        table.shrink();
        table
    }
}

impl LoadPartition {
    fn members(&self) -> impl Iterator<Item = &[u8]> {
        self.pages.iter().flat_map(|page| {
            let mut rest = &page[..];
            std::iter::from_fn(move || {
                let length = *rest.split_off_first()?;
                rest.split_off(..usize::from(length))
            })
        })
    }
}

impl Table<MemberEntries> {
    /// Distributes `members` to the buckets whose index modulo [`PARTITIONS`] is `partition`. Those
    /// buckets must be empty.
    fn fill_partition<'a>(&mut self, partition: usize, members: impl Iterator<Item = &'a [u8]>) {
        // This is a counting sort. Each offset is first where its bucket starts in `sorted`, and
        // afterwards where it ends.
        let mut offsets = vec![0; self.buckets.len().div_ceil(PARTITIONS) + 1];
        let mut hashed = Vec::new();
        for member in members {
            let hash = Hash::of(member);
            let local_bucket = self.index(hash.low_bits()) / PARTITIONS;
            offsets[local_bucket + 1] += 1;
            hashed.push((local_bucket as u32, hash.tag(), member));
        }
        for local_bucket in 1..offsets.len() {
            offsets[local_bucket] += offsets[local_bucket - 1];
        }
        let mut sorted: Vec<Tagged<'_>> = vec![(0, &[]); hashed.len()];
        for (local_bucket, tag, member) in hashed {
            sorted[offsets[local_bucket as usize]] = (tag, member);
            offsets[local_bucket as usize] += 1;
        }

        let mut start = 0;
        for (index, end) in (partition..self.buckets.len()).step_by(PARTITIONS).zip(offsets) {
            let distinct = deduplicated(&mut sorted[start..end]);
            self.buckets.extend(index, distinct);
            self.count_added(distinct);
            start = end;
        }
    }
}

/// Moves the distinct members to the front of `members`, and returns them.
fn deduplicated<'s, 'a>(members: &'s mut [Tagged<'a>]) -> &'s [Tagged<'a>] {
    let mut has_tag = [false; 256];
    let mut len = 0;
    for position in 0..members.len() {
        let (tag, member) = members[position];
        let is_same =
            |&(other_tag, other): &Tagged<'_>| other_tag == tag && same_bytes(other, member);
        let is_suspect = std::mem::replace(&mut has_tag[usize::from(tag)], true);
        if !(is_suspect && members[..len].iter().any(is_same)) {
            members[len] = (tag, member);
            len += 1;
        }
    }
    &members[..len]
}
