//! Read access to a packed (small) set in either of its formats.
//!
//! The set is one buffer, called a *run*. A [`plain`] run holds each member as text. A [`coded`]
//! run holds common text once, as templates such as `user:N`, and the members that fit none as
//! *literals*.

use std::ops::{ControlFlow, Range};

use super::coded::{self, CodedRun};
use super::coding::{self, NEIGHBOURS};
use super::plain;
use crate::engine::set::pattern::{Form, Template, TextBuffer, entry, number_of};
use crate::engine::set::{Member, Policy};

/// A form (fixed text around a number), and the numbers of the members that have it.
type Numbers<'a> = (Form<'a>, Vec<u64>);

/// A borrowed packed set.
#[derive(Clone, Copy, Debug)]
pub struct PackedView<'a> {
    pub(in crate::engine::set) bytes: &'a [u8],
    /// The number of members.
    pub(in crate::engine::set) len: usize,
    /// Whether the set reports the encoding `listpack`, or else `hashtable`.
    pub(in crate::engine::set) listpack: bool,
}

/// Stack space for the run of one short member.
pub type SingleMemberBuffer = [u8; 64];

impl<'a> PackedView<'a> {
    /// Builds, without allocating, the set that adding `member` to an empty set would give. Returns
    /// `None` unless that is a plain run and fits `buffer`.
    #[inline(always)]
    pub fn of_one(
        member: &[u8],
        policy: &Policy,
        buffer: &'a mut SingleMemberBuffer,
    ) -> Option<Self> {
        // The set reports `listpack` if it is within the limits of that encoding.
        let listpack = policy.fits_packed(true, 1, member.len());
        let is_plain = Member::parse(member).as_integer().is_none()
            && (entry::is_plain(member) || !policy.compress_strings);
        if !is_plain || !policy.fits_packed(listpack, 1, member.len()) {
            return None;
        }
        Some(Self { bytes: plain::run_of_one(member, buffer)?, len: 1, listpack })
    }

    #[inline]
    pub fn is_coded(self) -> bool {
        self.bytes.first() == Some(&coded::MARK)
    }

    /// Whether any template is a form: fixed text around a number.
    pub fn has_forms(self) -> bool {
        let is_form = |template| matches!(template, Template::Number(_));
        self.coded().is_some_and(|run| run.templates().any(is_form))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Member<'a>> {
        let mut coded = self.coded().map(|run| (run, run.records()));
        let mut plain = plain::records(self.bytes);
        std::iter::from_fn(
            #[inline(always)]
            move || match &mut coded {
                Some((run, records)) => records.next().map(|(range, it)| run.member(it, range.end)),
                None => plain.next().map(|(_, text)| Member::parse(text)),
            },
        )
    }

    /// Visits the members until `visit` breaks. This takes fewer instructions than a loop over
    /// [`Self::iter`].
    #[inline]
    pub fn try_for_each<B>(
        self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if let Some(run) = self.coded() {
            for (range, record) in run.records() {
                visit(run.member(record, range.end))?;
            }
        } else {
            for (_, text) in plain::records(self.bytes) {
                visit(Member::parse(text))?;
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits each member as text. This is quicker than decoding each member that [`Self::iter`]
    /// yields.
    #[inline]
    pub fn for_each_text(self, mut visit: impl FnMut(&[u8])) {
        let Some(run) = self.coded() else {
            for (_, text) in plain::records(self.bytes) {
                visit(text);
            }
            return;
        };
        if let Some((form, numbers)) = run.as_numbers() {
            let mut buffer = TextBuffer::default();
            for number in numbers {
                visit(form.format_member(number, &mut buffer));
            }
            return;
        }
        for (range, record) in run.records() {
            run.member(record, range.end).with_bytes(&mut visit);
        }
    }

    /// The members as text if the run is plain, or `None` if it is coded.
    #[inline]
    pub fn as_texts(self) -> Option<impl Iterator<Item = &'a [u8]>> {
        (!self.is_coded()).then(|| plain::records(self.bytes).map(|(_, text)| text))
    }

    /// The form and the members' numbers, if the run stores all members under one form.
    #[inline]
    pub fn as_numbers(self) -> Option<(Form<'a>, impl Iterator<Item = u64>)> {
        self.coded()?.as_numbers()
    }

    /// The member at `position` in insertion order. Takes linear time.
    pub fn get(self, position: usize) -> Option<Member<'a>> {
        match self.coded() {
            Some(run) => run.records().nth(position).map(|(range, it)| run.member(it, range.end)),
            None => plain::records(self.bytes).nth(position).map(|(_, text)| Member::parse(text)),
        }
    }

    /// Searches for `member`. Returns its index in insertion order, and the byte range of its
    /// record.
    #[inline(always)]
    pub fn find(self, member: &[u8]) -> Option<(usize, Range<usize>)> {
        if self.is_coded() { self.find_coded(member) } else { plain::find(self.bytes, member) }
    }

    /// An estimate of the members' total length as text, in bytes.
    #[inline]
    pub fn text_len(self) -> usize {
        let Some(run) = self.coded() else { return self.bytes.len() };
        let fixed = run.templates().map(Template::written_len).max().unwrap_or(0);
        // A stored byte stands for about two digits, and each member repeats the fixed text.
        2 * self.bytes.len() + self.len * fixed
    }

    /// Splits the members into the numbers of each form that has any, and all other members.
    pub fn by_form(self) -> (Vec<Numbers<'a>>, Vec<Member<'a>>) {
        let Some(run) = self.coded() else { return (Vec::new(), self.iter().collect()) };
        let forms = run.templates().map(|template| match template {
            Template::Number(form) => Some((form, Vec::with_capacity(self.len))),
            Template::Digits { .. } => None,
        });
        let mut forms: Vec<_> = forms.collect();
        let mut others = Vec::new();
        for (range, record) in run.records() {
            match record.template.and_then(|template| forms[template].as_mut()) {
                Some((_, numbers)) => numbers.push(number_of(record.bytes)),
                None => others.push(run.member(record, range.end)),
            }
        }
        (forms.into_iter().flatten().filter(|(_, numbers)| !numbers.is_empty()).collect(), others)
    }

    #[inline]
    fn coded(self) -> Option<CodedRun<'a>> {
        self.is_coded().then(|| CodedRun::of(self.bytes))
    }

    #[inline(never)]
    fn find_coded(self, member: &[u8]) -> Option<(usize, Range<usize>)> {
        coded::with_record(self.bytes, member, |run, record| CodedRun::of(run).find(record?))
    }

    /// Guesses from the last few literals (in a plain run, the last few members) whether rewriting
    /// the run with new templates would improve it.
    #[inline(never)]
    pub(super) fn may_have_better_templates(self) -> bool {
        const SAMPLE: usize = NEIGHBOURS + 1;
        let Some(run) = self.coded() else {
            const WIDER_SAMPLE: usize = 3 * SAMPLE;
            let len = self.len.min(WIDER_SAMPLE);
            let mut sample = [&[][..]; WIDER_SAMPLE];
            for (slot, (_, text)) in
                sample.iter_mut().zip(plain::records(self.bytes).skip(self.len - len))
            {
                *slot = text;
            }
            return coding::first_template(&sample[len.saturating_sub(SAMPLE)..len]).is_some()
                && coding::templates_cover_enough(&sample[..len]);
        };
        if run.is_uniform() {
            return false;
        }
        let literals: Vec<_> = run.records().filter(|(_, it)| it.template.is_none()).collect();
        // If the templates cover too few members, a rewrite finds better ones or makes the run
        // plain again. It could not make it plain if a literal has packed hexadecimal digits.
        let has_digits = literals.iter().any(|(_, record)| entry::is_marked(record.bytes));
        if !has_digits && !coding::is_enough(self.len - literals.len(), self.len) {
            return true;
        } else if run.templates().len() == coded::MAX_TEMPLATES {
            return false;
        }
        let latest = literals.into_iter().rev().take(SAMPLE);
        let sample: Vec<_> = latest.map(|(range, it)| run.member(it, range.end).to_vec()).collect();
        coding::first_template(&sample.iter().map(Vec::as_slice).collect::<Vec<_>>()).is_some()
    }
}
