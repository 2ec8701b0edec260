//! A few members in one run of bytes, in the order they were added: [`plain`], or [`coded`] if they
//! have patterns.

mod coded;
mod coding;
mod plain;

use std::ops::{ControlFlow, Range};

use coded::CodedRun;
use coding::NEIGHBOURS;

use super::Member;
use super::pattern::{Form, Payload, Template, entry};
use crate::memory;
use crate::table::same_bytes;

#[derive(Clone, Copy, Debug)]
pub struct PackedView<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) len: usize,
    /// Whether the encoding is `listpack`, or else `hashtable`.
    pub(super) listpack: bool,
}

impl<'a> PackedView<'a> {
    #[inline]
    pub fn is_coded(self) -> bool {
        self.bytes.first() == Some(&coded::MARK)
    }

    pub fn has_forms(self) -> bool {
        let is_form = |template| matches!(template, Template::Number(_));
        self.coded().is_some_and(|run| run.templates().any(is_form))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Member<'a>> {
        let mut coded = self.coded().map(|run| (run, run.records()));
        let mut plain = plain::records(self.bytes);
        std::iter::from_fn(move || match &mut coded {
            Some((run, records)) => records.next().map(|(range, it)| run.member(it, range.end)),
            None => plain.next().map(|(_, text)| Member::parse(text)),
        })
    }

    /// Takes fewer instructions than a loop over [`Self::iter`].
    #[inline]
    pub fn try_for_each<B>(
        self,
        visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self.coded() {
            Some(run) => {
                run.records().map(|(range, it)| run.member(it, range.end)).try_for_each(visit)
            }
            None => plain::records(self.bytes).map(|(_, it)| Member::parse(it)).try_for_each(visit),
        }
    }

    pub fn get(self, position: usize) -> Option<Member<'a>> {
        match self.coded() {
            Some(run) => run.records().nth(position).map(|(range, it)| run.member(it, range.end)),
            None => plain::records(self.bytes).nth(position).map(|(_, text)| Member::parse(text)),
        }
    }

    /// The member's position, and where its record lies.
    #[inline]
    pub fn find(self, member: &[u8]) -> Option<(usize, Range<usize>)> {
        if let Some(run) = self.coded() {
            return run.find(member);
        }
        let mut records = plain::records(self.bytes).enumerate();
        records.find(|(_, (_, text))| same_bytes(text, member)).map(|(at, (range, _))| (at, range))
    }

    /// About the length of all members.
    #[inline]
    pub fn text_len(self) -> usize {
        let Some(run) = self.coded() else { return self.bytes.len() };
        let fixed = run.templates().map(Template::written_len).max().unwrap_or(0);
        2 * self.bytes.len() + self.len * fixed
    }

    /// The numbers of each form that the run has a template for. `others` sees the other members.
    pub fn by_form(self, mut others: impl FnMut(Member<'a>)) -> Vec<(Form<'a>, Vec<u64>)> {
        let Some(run) = self.coded() else {
            for (_, text) in plain::records(self.bytes) {
                others(Member::parse(text));
            }
            return Vec::new();
        };
        let forms = run.templates().map(|template| match template {
            Template::Number(form) => Some((form, Vec::with_capacity(self.len))),
            Template::Digits { .. } => None,
        });
        let mut forms: Vec<_> = forms.collect();
        for (range, record) in run.records() {
            match record.template.and_then(|template| forms[template].as_mut()) {
                Some((_, numbers)) => numbers.push(Payload::number(record.bytes)),
                None => others(run.member(record, range.end)),
            }
        }
        forms.into_iter().flatten().collect()
    }

    /// A copy with room for one more short member.
    #[inline]
    pub(super) fn to_packed(self) -> Packed {
        let mut bytes = Vec::with_capacity(self.bytes.len() + 24);
        bytes.extend_from_slice(self.bytes);
        Packed { bytes, len: self.len as u32, listpack: self.listpack }
    }

    #[inline]
    fn coded(self) -> Option<CodedRun<'a>> {
        self.is_coded().then(|| CodedRun::of(self.bytes))
    }

    /// Whether a template could be added that the loose member `newest` shares with one of the
    /// loose ones before it.
    fn has_partner_for(self, newest: &[u8]) -> bool {
        let mut latest = [None; NEIGHBOURS];
        let mut loose = 0;
        let mut note = |member| {
            latest[loose % NEIGHBOURS] = Some(member);
            loose += 1;
        };
        match self.coded() {
            Some(run) if run.templates().len() == coded::MAX_TEMPLATES => return false,
            Some(run) => {
                for (range, record) in run.records().take(self.len - 1) {
                    if record.template.is_none() {
                        note(run.member(record, range.end));
                    }
                }
            }
            None => {
                let earlier = plain::records(self.bytes).take(self.len - 1);
                for (_, text) in earlier.skip(self.len.saturating_sub(NEIGHBOURS + 1)) {
                    note(Member::parse(text));
                }
            }
        }
        let is_partner = |text: &[u8]| Template::of_pair(newest, text).is_some();
        latest.into_iter().flatten().any(|member: Member<'_>| member.with_bytes(is_partner))
    }
}

#[derive(Clone, Debug)]
pub struct Packed {
    bytes: Vec<u8>,
    len: u32,
    listpack: bool,
}

impl Packed {
    pub fn new(listpack: bool) -> Self {
        Self { bytes: Vec::new(), len: 0, listpack }
    }

    /// `members` differ from each other. `None` unless the length of each `fits`.
    pub fn of(
        members: &[Member<'_>],
        listpack: bool,
        may_code: bool,
        fits: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        /// So many are searched for a template.
        const SAMPLE: usize = 6;
        let mut bytes = Vec::new();
        let mut has_pattern = false;
        for member in members {
            has_pattern |= matches!(member, Member::Coded(_));
            member.with_bytes(|text| {
                has_pattern |= entry::has_digits(text);
                fits(text.len()).then(|| plain::push(&mut bytes, text))
            })?;
        }
        if may_code && !has_pattern {
            let mut sample = [&[][..]; SAMPLE];
            for (place, (_, text)) in sample.iter_mut().zip(plain::records(&bytes)) {
                *place = text;
            }
            has_pattern = coding::first_template(&sample[..members.len().min(SAMPLE)]).is_some();
        }
        if may_code && has_pattern {
            bytes = coded_run_of(&bytes).unwrap_or(bytes);
        }
        Some(Self { bytes, len: members.len() as u32, listpack })
    }

    #[inline]
    pub fn view(&self) -> PackedView<'_> {
        PackedView { bytes: &self.bytes, len: self.len as usize, listpack: self.listpack }
    }

    /// `member` must be absent.
    #[inline]
    pub fn push(&mut self, member: &[u8], may_code: bool) {
        let has_digits = may_code && entry::has_digits(member);
        if has_digits && self.bytes.is_empty() {
            coded::head(&[], false, &mut self.bytes);
        }
        let pushed = if self.view().is_coded() {
            coded::push(&mut self.bytes, member)
        } else if has_digits {
            None
        } else {
            plain::push(&mut self.bytes, member);
            Some(true)
        };
        self.len += 1;
        let Some(is_loose) = pushed else { return self.lay_out(Some(member), may_code) };
        // Looking for a new template takes a walk, and laying the run out anew far longer.
        let looks = self.len.is_multiple_of(if self.len <= 16 { 4 } else { 16 });
        if may_code && is_loose && looks && self.view().has_partner_for(member) {
            self.lay_out(None, may_code);
        }
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some((_, record)) = self.view().find(member) else { return false };
        self.bytes.drain(record);
        memory::trim(&mut self.bytes);
        self.len -= 1;
        true
    }

    /// Writes the run anew, with `unwritten` at its end.
    #[cold]
    fn lay_out(&mut self, unwritten: Option<&[u8]>, may_code: bool) {
        let mut run = Vec::with_capacity(self.view().text_len() + unwritten.map_or(0, <[u8]>::len));
        for member in self.view().iter().chain(unwritten.map(Member::parse)) {
            member.with_bytes(|text| plain::push(&mut run, text));
        }
        if may_code && let Some(coded) = coded_run_of(&run) {
            run = coded;
        } else {
            memory::relocate(&mut run);
        }
        self.bytes = run;
    }
}

fn coded_run_of(plain: &[u8]) -> Option<Vec<u8>> {
    let texts: Vec<_> = plain::records(plain).map(|(_, text)| text).collect();
    let mut run = coding::coded_run(&texts)?;
    // Its length was estimated from above.
    memory::relocate(&mut run);
    Some(run)
}
