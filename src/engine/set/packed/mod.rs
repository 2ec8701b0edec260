//! A few members in one run of bytes, in the order they were added: [`plain`], or [`coded`] if they
//! have patterns.

mod coded;
mod coding;
mod plain;
mod view;

use coded::{CodedRun, Record};
pub use view::{PackedView, RoomForOne};

use super::Member;
use super::pattern::entry;
use crate::engine::runtime::memory;

#[derive(Clone, Debug)]
pub struct Packed {
    bytes: Vec<u8>,
    len: u32,
    listpack: bool,
    /// The logarithm of the size at the last look for templates, so that a set which stays round that
    /// size does not look again and again.
    last_look: u8,
}

/// What came of adding a member.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Insertion {
    Present,
    NoRoom,
    /// The run has the templates that suit it.
    Fitted,
    Loose,
}

/// A set looks for templates when it reaches this size, and each double of it.
const FIRST_LOOK: u32 = 8;

impl Packed {
    pub fn new(listpack: bool) -> Self {
        Self { bytes: Vec::new(), len: 0, listpack, last_look: 0 }
    }

    /// `members` differ from each other. `None` unless the length of each `fits`.
    pub fn of(
        members: &[Member<'_>],
        listpack: bool,
        may_code: bool,
        fits: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let mut packed = Self::new(listpack);
        let mut loose = 0;
        for member in members {
            let pushed =
                member.with_bytes(|text| fits(text.len()).then(|| packed.push(text, may_code)));
            loose += usize::from(pushed? == Insertion::Loose);
        }
        if may_code && loose > 1 && packed.len >= FIRST_LOOK {
            packed.look_for_templates();
        }
        Some(packed)
    }

    /// It has room for one more short member.
    #[inline]
    pub fn copy_of(view: PackedView<'_>) -> Self {
        let mut bytes = Vec::with_capacity(view.bytes.len() + 24);
        bytes.extend_from_slice(view.bytes);
        Self { bytes, len: view.len as u32, listpack: view.listpack, last_look: 0 }
    }

    #[inline]
    pub fn view(&self) -> PackedView<'_> {
        PackedView { bytes: &self.bytes, len: self.len as usize, listpack: self.listpack }
    }

    #[inline(always)]
    pub fn insert(&mut self, member: &[u8], has_room: bool, may_code: bool) -> Insertion {
        let insertion = if has_room && self.view().is_coded() {
            self.insert_coded(member, may_code, |run, record| run.find(record).is_some())
        } else if self.view().find(member).is_some() {
            Insertion::Present
        } else if has_room {
            self.push(member, may_code)
        } else {
            Insertion::NoRoom
        };
        let is_time = self.len >= FIRST_LOOK && self.len.is_power_of_two();
        if is_time && may_code && matches!(insertion, Insertion::Loose | Insertion::Fitted) {
            self.look_for_templates();
        }
        insertion
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some((_, record)) = self.view().find(member) else { return false };
        self.bytes.drain(record);
        memory::trim(&mut self.bytes);
        self.len -= 1;
        true
    }

    /// `member` is absent.
    #[inline(always)]
    fn push(&mut self, member: &[u8], may_code: bool) -> Insertion {
        if self.view().is_coded() {
            return self.insert_coded(member, may_code, |_, _| false);
        }
        self.len += 1;
        if may_code && (self.len == 2 || !entry::is_plain(member)) && self.start_coding(member) {
            return Insertion::Fitted;
        }
        plain::push(&mut self.bytes, member);
        Insertion::Loose
    }

    /// Turns a plain run into a coded one that ends in `member`, if that has a pattern. Most sets are
    /// of one kind from their start, and so are never laid out anew.
    #[inline(never)]
    fn start_coding(&mut self, member: &[u8]) -> bool {
        let run = match plain::read(&self.bytes, 0) {
            None => coding::run_of_one(member),
            Some((first, _)) if self.len == 2 => coding::run_of_two(first, member),
            Some(_) => None,
        };
        match run {
            Some(run) => self.bytes = run,
            None if entry::has_digits(member) => self.lay_out(Some(member), true),
            None => return false,
        }
        true
    }

    #[inline(never)]
    fn insert_coded(
        &mut self,
        member: &[u8],
        may_code: bool,
        is_present: impl FnOnce(CodedRun<'_>, Record<'_>) -> bool,
    ) -> Insertion {
        let insertion = coded::with_record(&mut self.bytes, member, |run, record| {
            let record = record?;
            if is_present(CodedRun::of(run), record) {
                return Some(Insertion::Present);
            }
            coded::push(run, record);
            Some(if record.template.is_some() { Insertion::Fitted } else { Insertion::Loose })
        });
        self.len += u32::from(insertion != Some(Insertion::Present));
        insertion.unwrap_or_else(|| {
            self.lay_out(Some(member), may_code);
            Insertion::Fitted
        })
    }

    fn look_for_templates(&mut self) {
        let look = self.len.ilog2() as u8;
        if std::mem::replace(&mut self.last_look, look) != look
            && self.view().may_have_better_templates()
        {
            self.lay_out(None, true);
        }
    }

    /// Writes the run anew, with `unwritten` at its end.
    #[cold]
    fn lay_out(&mut self, unwritten: Option<&[u8]>, may_code: bool) {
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
