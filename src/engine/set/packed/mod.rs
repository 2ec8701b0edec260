//! The packed layout of a small set: all members in one byte buffer, in insertion order.
//!
//! The idea is that of Redis's listpack, with a different format. A lookup is a linear search. The
//! buffer is called a *run*, and has one *record* for each member. Its first byte tells which of
//! two formats it has:
//!
//! ```text
//! plain: | 6 | user:1 | 6 | user:2 | 6 | user:9 |
//! coded: | MARK | 1 template, uniform | template "user:N" | 01 | 02 | 09 |
//! ```
//!
//! A [`plain`] run holds each member as text. A [`coded`] run holds the text that members have in
//! common once, as *templates*. A member that fits no template is stored as a *literal*. [`coding`]
//! chooses the templates, [`view`] reads a run of either format, and this file changes one.

mod coded;
mod coding;
mod plain;
mod view;

use coded::{CodedRecord, CodedRun};
pub use view::{PackedView, SingleMemberBuffer};

use super::Member;
use super::pattern::entry;
use crate::engine::runtime::memory;

/// An owned packed set.
#[derive(Clone, Debug)]
pub struct Packed {
    bytes: Vec<u8>,
    /// The number of members.
    len: u32,
    /// Whether the set reports the encoding `listpack`, or else `hashtable`.
    listpack: bool,
    /// The base-2 logarithm of the member count at the last search for templates. It keeps a set
    /// whose size hovers around a power of two from searching again and again.
    last_search_log2: u8,
}

/// The outcome of adding a member to a packed set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PackedInsertion {
    /// The member was already in the set.
    Present,
    /// The member is absent, and the set has to be converted to take it.
    Full,
    /// The member was added under a template, or the run's templates were chosen anew for it.
    Fitted,
    /// The member was added as a literal, so better templates may exist.
    Literal,
}

/// A set searches for templates when it reaches this many members, and at each further power of
/// two.
const FIRST_SEARCH: u32 = 8;

impl Packed {
    pub fn new(listpack: bool) -> Self {
        Self { bytes: Vec::new(), len: 0, listpack, last_search_log2: 0 }
    }

    /// Builds a set of distinct `members`. Returns `None` if `fits` rejects the length in bytes of
    /// any of them. `may_code` allows the coded format.
    pub fn of(
        members: &[Member<'_>],
        listpack: bool,
        may_code: bool,
        fits: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let mut packed = Self::new(listpack);
        let mut literals = 0;
        for member in members {
            let pushed =
                member.with_bytes(|text| fits(text.len()).then(|| packed.push(text, may_code)));
            literals += usize::from(pushed? == PackedInsertion::Literal);
        }
        if may_code && literals > 1 && packed.len >= FIRST_SEARCH {
            packed.search_for_templates();
        }
        Some(packed)
    }

    /// Makes an owned copy, with spare capacity for one more short member.
    #[inline]
    pub fn copy_of(view: PackedView<'_>) -> Self {
        let mut bytes = Vec::with_capacity(view.bytes.len() + 24);
        bytes.extend_from_slice(view.bytes);
        Self { bytes, len: view.len as u32, listpack: view.listpack, last_search_log2: 0 }
    }

    #[inline]
    pub fn view(&self) -> PackedView<'_> {
        PackedView { bytes: &self.bytes, len: self.len as usize, listpack: self.listpack }
    }

    /// Adds `member` if it is absent and `has_capacity` says that the set's limits allow one more.
    /// `may_code` allows new templates to be chosen.
    #[inline(always)]
    pub fn insert(&mut self, member: &[u8], has_capacity: bool, may_code: bool) -> PackedInsertion {
        let insertion = if has_capacity && self.view().is_coded() {
            self.insert_coded(member, may_code, |run, record| run.find(record).is_some())
        } else if self.view().find(member).is_some() {
            PackedInsertion::Present
        } else if has_capacity {
            self.push(member, may_code)
        } else {
            PackedInsertion::Full
        };
        let is_search_size = self.len >= FIRST_SEARCH && self.len.is_power_of_two();
        if is_search_size
            && may_code
            && matches!(insertion, PackedInsertion::Literal | PackedInsertion::Fitted)
        {
            self.search_for_templates();
        }
        insertion
    }

    /// Removes `member`, and returns whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some((_, record)) = self.view().find(member) else { return false };
        self.bytes.drain(record);
        memory::trim(&mut self.bytes);
        self.len -= 1;
        true
    }

    /// Appends `member`, which must be absent.
    #[inline(always)]
    fn push(&mut self, member: &[u8], may_code: bool) -> PackedInsertion {
        if self.view().is_coded() {
            return self.insert_coded(member, may_code, |_, _| false);
        }
        self.len += 1;
        if may_code && (self.len == 2 || !entry::is_plain(member)) && self.try_start_coding(member)
        {
            return PackedInsertion::Fitted;
        }
        plain::push(&mut self.bytes, member);
        PackedInsertion::Literal
    }

    /// Tries to turn a plain run into a coded one that ends with `member`, and returns whether
    /// `member` was added. `len` must already count `member`. Most sets have one kind of member
    /// from the start, so coding them early means that they are never rewritten.
    #[inline(never)]
    fn try_start_coding(&mut self, member: &[u8]) -> bool {
        let run = match plain::read(&self.bytes, 0) {
            None => coding::run_of_one(member),
            Some((first, _)) if self.len == 2 => coding::run_of_two(first, member),
            Some(_) => None,
        };
        match run {
            Some(run) => self.bytes = run,
            // Only a coded run can pack hexadecimal digits.
            None if entry::has_digits(member) => self.rewrite(Some(member), true),
            None => return false,
        }
        true
    }

    /// Appends `member` to a coded run unless `is_present` finds its record. Rewrites the run if it
    /// cannot represent the member as it is, as when the number is wider than the template allows.
    #[inline(never)]
    fn insert_coded(
        &mut self,
        member: &[u8],
        may_code: bool,
        is_present: impl FnOnce(CodedRun<'_>, CodedRecord<'_>) -> bool,
    ) -> PackedInsertion {
        let insertion = coded::with_record(&mut self.bytes, member, |run, record| {
            let record = record?;
            if is_present(CodedRun::of(run), record) {
                return Some(PackedInsertion::Present);
            }
            coded::push(run, record);
            Some(if record.template.is_some() {
                PackedInsertion::Fitted
            } else {
                PackedInsertion::Literal
            })
        });
        self.len += u32::from(insertion != Some(PackedInsertion::Present));
        insertion.unwrap_or_else(|| {
            self.rewrite(Some(member), may_code);
            PackedInsertion::Fitted
        })
    }

    /// Rewrites the run if a sample suggests better templates, unless the last search was at this
    /// size too.
    fn search_for_templates(&mut self) {
        let size_log2 = self.len.ilog2() as u8;
        if std::mem::replace(&mut self.last_search_log2, size_log2) != size_log2
            && self.view().may_have_better_templates()
        {
            self.rewrite(None, true);
        }
    }

    /// Rewrites the run with newly chosen templates, and appends `unwritten` if it is given. The
    /// result is plain unless `may_code` is true and coding is worthwhile. The caller updates
    /// `len`.
    #[cold]
    fn rewrite(&mut self, unwritten: Option<&[u8]>, may_code: bool) {
        let mut run = Vec::with_capacity(self.view().text_len() + unwritten.map_or(0, <[u8]>::len));
        for member in self.view().iter().chain(unwritten.map(Member::parse)) {
            member.with_bytes(|text| plain::push(&mut run, text));
        }
        let texts: Vec<_> = plain::records(&run).map(|(_, text)| text).collect();
        if may_code && let Some(coded) = coding::coded_run(&texts) {
            self.bytes = coded;
        } else {
            memory::relocate(&mut run);
            self.bytes = run;
        }
    }
}
