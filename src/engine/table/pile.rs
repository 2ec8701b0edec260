//! Members for a table that nobody reads yet. Built at once, it needs no split and no bucket grows.
//!
//! Members lie in parts by the low bits of their hashes. A part fits the cache while it is sorted into
//! its buckets, and the table's shelves take over its pages.

use super::bucket::Tagged;
use super::shelves::PAGE;
use super::{Entries, Hash, Members, Table, same_bytes};

const PARTS: usize = 64;
/// In a table of this many, all members of a bucket come from one part.
const LEAST_BUILT: usize = 2 * PARTS * Members::LOAD;
/// A part that has this many more than twice its share has repeats.
const CHANCE_EXCESS: usize = 256;

#[derive(Default)]
pub struct Pile {
    parts: Vec<Part>,
    len: usize,
}

#[derive(Clone, Default)]
struct Part {
    /// Members, each behind a byte with its length.
    pages: Vec<Vec<u8>>,
    len: usize,
}

impl Pile {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Tells whether it has taken the member. It takes none that is long, nor the many repeats of one.
    #[inline]
    pub fn push(&mut self, hash: Hash, member: &[u8]) -> bool {
        let Ok(length) = u8::try_from(member.len()) else { return false };
        if self.parts.is_empty() {
            self.parts = vec![Part::default(); PARTS];
        }
        let Part { pages, len } = &mut self.parts[hash.low_bits() % PARTS];
        if *len > 2 * self.len / PARTS + CHANCE_EXCESS {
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

    /// The members of both, each once.
    pub fn joined_with(self, mut other: Table<Members>) -> Table<Members> {
        if self.len < other.len.max(LEAST_BUILT) {
            for part in self.parts {
                for member in part.members() {
                    other.insert(member);
                }
            }
            return other;
        }
        let mut table = Table::sized_for(self.len + other.len);
        let mut others = vec![Vec::new(); PARTS];
        for member in other.iter() {
            others[Hash::of(member).low_bits() % PARTS].push(member);
        }
        for (number, part) in self.parts.into_iter().enumerate() {
            table.fill_part(number, part.members().chain(others[number].iter().copied()));
        }
        table.shrink();
        table
    }
}

impl Part {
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

impl Table<Members> {
    /// Fills the empty buckets whose indexes end in `part`.
    fn fill_part<'a>(&mut self, part: usize, members: impl Iterator<Item = &'a [u8]>) {
        // A sort by counting. Each place is first where its bucket starts, and then where it ends.
        let mut places = vec![0; self.buckets.len().div_ceil(PARTS) + 1];
        let mut hashed = Vec::new();
        for member in members {
            let hash = Hash::of(member);
            let row = self.index(hash.low_bits()) / PARTS;
            places[row + 1] += 1;
            hashed.push((row as u32, hash.tag(), member));
        }
        for row in 1..places.len() {
            places[row] += places[row - 1];
        }
        let mut sorted: Vec<Tagged<'_>> = vec![(0, &[]); hashed.len()];
        for (row, tag, member) in hashed {
            sorted[places[row as usize]] = (tag, member);
            places[row as usize] += 1;
        }

        let mut start = 0;
        for (index, end) in (part..self.buckets.len()).step_by(PARTS).zip(places) {
            let distinct = without_repeats(&mut sorted[start..end]);
            self.buckets.extend(index, distinct);
            self.count_added(distinct);
            start = end;
        }
    }
}

fn without_repeats<'s, 'a>(members: &'s mut [Tagged<'a>]) -> &'s [Tagged<'a>] {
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
