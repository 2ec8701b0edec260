//! Builds a set from a stream of members, as a snapshot gives them.

use super::large::Large;
use super::ordered::Ascending;
use super::pattern::forms_among;
use super::{BATCH, Member, Policy, Repr, Set};
use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::table::{Hash, Pile, Stage};

/// Once a table has this many members, most further ones are piled up for a table that is built at once.
const PILED_FROM: usize = 16 * 1024;
/// One batch in so many still goes into the table, where the search for forms sees it.
const SAMPLED_BATCHES: usize = 32;
/// If so many pairs in such a batch share a form, all go there until the next, as a series is likely.
const PAIRS_OF_A_SERIES: usize = 4;

#[derive(Debug, thiserror::Error)]
#[error("a member is listed twice")]
pub struct DuplicateMember;

pub struct Loader {
    policy: Policy,
    set: Set,
    pushed: usize,
    /// Takes a large set's integers for as long as they ascend, as they do in setd's own files.
    ascending: Option<Ascending>,
    batch: Vec<(Hash, usize)>,
    batch_bytes: Vec<u8>,
    batches: usize,
    /// As of the last sampled batch.
    has_forms: bool,
    pile: Pile,
    /// How many series the set had when the pile began. Members of any later one may lie in it.
    series_before_pile: usize,
}

impl Loader {
    /// `announced` only chooses the encoding; nothing is allocated for it.
    pub fn new(announced: u64, policy: Policy) -> Self {
        let is_large = announced > policy.largest_small_set() as u64;
        let large = || Set(Repr::Large(CowBox::new(Large::new(policy.compression()))));
        Self {
            policy,
            set: if is_large { large() } else { Set::default() },
            pushed: 0,
            ascending: (is_large && policy.compress_integers).then(Ascending::default),
            batch: Vec::new(),
            batch_bytes: Vec::new(),
            batches: 0,
            has_forms: false,
            pile: Pile::default(),
            series_before_pile: 0,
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
                    self.add_batch();
                }
            }
            (Member::Integer(value), _) if self.ascending.is_some() => {
                if !self.ascending.as_mut().is_some_and(|ascending| ascending.push(value)) {
                    self.end_ascent();
                    self.insert(member);
                }
            }
            _ => self.insert(member),
        }
    }

    pub fn finish(mut self) -> Result<Set, DuplicateMember> {
        self.add_batch();
        self.end_ascent();
        if let Repr::Large(large) = &mut self.set.0 {
            let large = large.make_mut();
            if !self.pile.is_empty() {
                large.table = self.pile.joined_with(std::mem::take(&mut large.table));
                if large.series().len() > self.series_before_pile {
                    large.sweep_again();
                }
            }
            large.settle();
        }
        if self.set.len() == self.pushed { Ok(self.set) } else { Err(DuplicateMember) }
    }

    /// Opens no series in a large set, since the batch may hold members that would fit it.
    #[inline]
    fn insert(&mut self, member: Member<'_>) {
        match &mut self.set.0 {
            Repr::Large(large) => large.make_mut().insert(member),
            _ => self.set.insert(member, &self.policy),
        };
    }

    fn end_ascent(&mut self) {
        if let (Some(ascending), Repr::Large(large)) = (self.ascending.take(), &mut self.set.0) {
            large.make_mut().integers = ascending.finish();
        }
    }

    fn add_batch(&mut self) {
        let Repr::Large(large) = &mut self.set.0 else { return };
        let large = large.make_mut();
        self.batches += 1;
        let may_pile = large.table.len() >= PILED_FROM;
        let is_sampled = self.batches.is_multiple_of(SAMPLED_BATCHES);
        if may_pile && is_sampled && self.policy.compress_strings {
            let mut rest = &self.batch_bytes[..];
            let sample: Vec<_> =
                self.batch.iter().filter_map(|&(_, len)| rest.split_off(..len)).collect();
            self.has_forms = forms_among(&sample).nth(PAIRS_OF_A_SERIES - 1).is_some();
        }
        let is_piled = may_pile && !is_sampled && !self.has_forms;
        if self.pile.is_empty() {
            self.series_before_pile = large.series().len();
        }
        if !is_piled {
            for stage in [Stage::Directory, Stage::Tags] {
                for &(hash, _) in &self.batch {
                    large.table.prefetch(hash, stage);
                }
            }
        }
        let mut added = 0;
        let mut rest = &self.batch_bytes[..];
        for (hash, len) in self.batch.drain(..) {
            let member;
            (member, rest) = rest.split_at(len);
            if is_piled && self.pile.push(hash, member) {
                continue;
            }
            if large.table.find(hash, member).is_none() {
                large.table.add(hash, member, &[]);
            }
            added += 1;
        }
        self.batch_bytes.clear();
        large.tend_at_once(added);
    }
}
