//! Bulk loading: builds a set from members that arrive one at a time, as from an RDB file.
//!
//! A small set is built by plain insertion. A large set has three faster paths. Integers are
//! appended for as long as they ascend. Strings are inserted in batches, whose cache misses
//! overlap. Once the hash table is big, most strings are instead collected in the table's bulk
//! loader, which builds the table in one pass at the end.
//!
//! A string that fits a *series* skips all that. A series stores the members of one *form* (fixed
//! text around a number, as in `user:N`) as numbers. The set opens one when it detects that a form
//! is common in its hash table.

use super::large::Large;
use super::ordered::AscendingBuilder;
use super::pattern::forms_among;
use super::{BATCH, Member, Policy, Repr, Set};
use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::table::{BulkLoader, Hash, PrefetchStage};

/// Once the hash table has this many members, most further strings go to the bulk loader.
const BULK_LOAD_MIN_LEN: usize = 16 * 1024;
/// One batch in this many still goes into the hash table, where the detection of forms can see it.
const SAMPLE_INTERVAL: usize = 32;
/// If this many pairs of members in a sampled batch share a form, the set is likely to open a
/// series for it. All batches up to the next sample then go into the hash table.
const MIN_PAIRS_FOR_SERIES: usize = 4;

/// The input had the same member twice, which means that it is corrupt.
#[derive(Debug, thiserror::Error)]
#[error("a member is listed twice")]
pub struct DuplicateMember;

/// Builds one set: call [`Self::push`] for each member, and then [`Self::finish`].
pub struct SetLoader {
    policy: Policy,
    set: Set,
    /// The number of members pushed. A finished set with fewer had duplicates.
    pushed: usize,
    /// Takes a large set's integers for as long as they ascend, as they do in setd's own files.
    ascending: Option<AscendingBuilder>,
    /// The hash and length of each table entry that waits to be inserted.
    batch: Vec<(Hash, usize)>,
    /// The bytes of the entries in `batch`, end to end.
    batch_bytes: Vec<u8>,
    /// The number of batches added so far.
    batches: usize,
    /// Whether the last sampled batch suggested a series.
    has_forms: bool,
    bulk: BulkLoader,
    /// The number of series when the bulk loader took its first entry. A series that opens later
    /// takes its members out of the hash table, but not out of the bulk loader. The finished table
    /// then has to be searched for them again.
    series_before_bulk: usize,
}

impl SetLoader {
    /// `declared_len` is the number of members that the input claims to have. It only chooses the
    /// encoding. Nothing is allocated for it, so it need not be trusted.
    pub fn new(declared_len: u64, policy: Policy) -> Self {
        let is_large = declared_len > policy.max_small_members() as u64;
        let large = || Set(Repr::Large(CowBox::new(Large::new(policy.compression()))));
        Self {
            policy,
            set: if is_large { large() } else { Set::default() },
            pushed: 0,
            ascending: (is_large && policy.compress_integers).then(AscendingBuilder::default),
            batch: Vec::new(),
            batch_bytes: Vec::new(),
            batches: 0,
            has_forms: false,
            bulk: BulkLoader::default(),
            series_before_bulk: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, member: Member<'_>) {
        self.pushed += 1;
        match (member, &mut self.set.0) {
            (Member::Text(_) | Member::Coded(_), Repr::Large(large)) => {
                let large = large.make_mut();
                member.with_bytes(|text| {
                    if large.insert_into_series(text).is_none() {
                        large.compression.with_entry(text, |entry| {
                            self.batch_bytes.extend_from_slice(entry);
                            self.batch.push((Hash::of(entry), entry.len()));
                        });
                    }
                });
                if self.batch.len() == BATCH {
                    self.flush_batch();
                }
            }
            (Member::Integer(value), _) if self.ascending.is_some() => {
                if !self.ascending.as_mut().is_some_and(|ascending| ascending.push(value)) {
                    self.finish_ascending();
                    self.insert(member);
                }
            }
            _ => self.insert(member),
        }
    }

    pub fn finish(mut self) -> Result<Set, DuplicateMember> {
        self.flush_batch();
        self.finish_ascending();
        if let Repr::Large(large) = &mut self.set.0 {
            let large = large.make_mut();
            if !self.bulk.is_empty() {
                large.table = self.bulk.finish_with(std::mem::take(&mut large.table));
                if large.series().len() > self.series_before_bulk {
                    large.migrate_whole_table();
                }
            }
            large.optimize_layout();
        }
        if self.set.len() == self.pushed { Ok(self.set) } else { Err(DuplicateMember) }
    }

    /// Inserts one member directly. This opens no series in a large set, since the waiting batch
    /// may hold members of the new series, and would put them into the table after the migration
    /// has ended.
    #[inline]
    fn insert(&mut self, member: Member<'_>) {
        match &mut self.set.0 {
            Repr::Large(large) => large.make_mut().insert(member),
            _ => self.set.insert(member, &self.policy),
        };
    }

    /// Moves the integers that arrived in ascending order into the set. Later ones are inserted one
    /// by one.
    fn finish_ascending(&mut self) {
        if let (Some(ascending), Repr::Large(large)) = (self.ascending.take(), &mut self.set.0) {
            large.make_mut().integers = ascending.finish();
        }
    }

    /// Empties the waiting batch into the hash table or the bulk loader.
    fn flush_batch(&mut self) {
        let Repr::Large(large) = &mut self.set.0 else { return };
        let large = large.make_mut();
        self.batches += 1;
        let may_bulk_load = large.table.len() >= BULK_LOAD_MIN_LEN;
        let is_sampled = self.batches.is_multiple_of(SAMPLE_INTERVAL);
        if may_bulk_load && is_sampled && self.policy.compress_strings {
            let mut rest = &self.batch_bytes[..];
            let sample: Vec<_> =
                self.batch.iter().filter_map(|&(_, len)| rest.split_off(..len)).collect();
            self.has_forms = forms_among(&sample).nth(MIN_PAIRS_FOR_SERIES - 1).is_some();
        }
        let is_bulk_loaded = may_bulk_load && !is_sampled && !self.has_forms;
        if self.bulk.is_empty() {
            self.series_before_bulk = large.series().len();
        }
        if !is_bulk_loaded {
            for stage in [PrefetchStage::Directory, PrefetchStage::Tags] {
                for &(hash, _) in &self.batch {
                    large.table.prefetch(hash, stage);
                }
            }
        }
        let mut added = 0;
        let mut rest = &self.batch_bytes[..];
        for (hash, len) in self.batch.drain(..) {
            let entry;
            (entry, rest) = rest.split_at(len);
            if is_bulk_loaded && self.bulk.push(hash, entry) {
                continue;
            }
            if large.table.find(hash, entry).is_none() {
                large.table.add(hash, entry, &[]);
            }
            added += 1;
        }
        self.batch_bytes.clear();
        large.maintain_unbounded(added);
    }
}
