//! Read access to a run of either kind.

use std::ops::{ControlFlow, Range};

use super::coded::{self, CodedRun};
use super::coding::{self, NEIGHBOURS};
use super::plain;
use crate::engine::set::pattern::{Form, Room, Template, entry, number_of};
use crate::engine::set::{Member, Policy};

type Numbers<'a> = (Form<'a>, Vec<u64>);

#[derive(Clone, Copy, Debug)]
pub struct PackedView<'a> {
    pub(in crate::engine::set) bytes: &'a [u8],
    pub(in crate::engine::set) len: usize,
    /// Whether the encoding is `listpack`, or else `hashtable`.
    pub(in crate::engine::set) listpack: bool,
}

/// For the run of one short member.
pub type RoomForOne = [u8; 64];

impl<'a> PackedView<'a> {
    /// What adding `member` to an empty set gives, if that is a plain run and fits the `room`.
    #[inline(always)]
    pub fn of_one(member: &[u8], policy: &Policy, room: &'a mut RoomForOne) -> Option<Self> {
        let listpack = policy.fits_packed(true, 1, member.len());
        let is_plain = Member::parse(member).as_integer().is_none()
            && (entry::is_plain(member) || !policy.compress_strings);
        if !is_plain || !policy.fits_packed(listpack, 1, member.len()) {
            return None;
        }
        Some(Self { bytes: plain::run_of_one(member, room)?, len: 1, listpack })
    }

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
        std::iter::from_fn(
            #[inline(always)]
            move || match &mut coded {
                Some((run, records)) => records.next().map(|(range, it)| run.member(it, range.end)),
                None => plain.next().map(|(_, text)| Member::parse(text)),
            },
        )
    }

    /// Takes fewer instructions than a loop over [`Self::iter`].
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

    /// Quicker than spelling each member that [`Self::iter`] gives.
    #[inline]
    pub fn for_each_text(self, mut visit: impl FnMut(&[u8])) {
        let Some(run) = self.coded() else {
            for (_, text) in plain::records(self.bytes) {
                visit(text);
            }
            return;
        };
        if let Some((form, numbers)) = run.as_numbers() {
            let mut room = Room::default();
            for number in numbers {
                visit(form.spell(number, &mut room));
            }
            return;
        }
        for (range, record) in run.records() {
            run.member(record, range.end).with_bytes(&mut visit);
        }
    }

    /// If all members are held as they are.
    #[inline]
    pub fn as_texts(self) -> Option<impl Iterator<Item = &'a [u8]>> {
        (!self.is_coded()).then(|| plain::records(self.bytes).map(|(_, text)| text))
    }

    /// If all members have one form.
    #[inline]
    pub fn as_numbers(self) -> Option<(Form<'a>, impl Iterator<Item = u64>)> {
        self.coded()?.as_numbers()
    }

    pub fn get(self, position: usize) -> Option<Member<'a>> {
        match self.coded() {
            Some(run) => run.records().nth(position).map(|(range, it)| run.member(it, range.end)),
            None => plain::records(self.bytes).nth(position).map(|(_, text)| Member::parse(text)),
        }
    }

    /// The member's position, and where its record lies.
    #[inline(always)]
    pub fn find(self, member: &[u8]) -> Option<(usize, Range<usize>)> {
        if self.is_coded() { self.find_coded(member) } else { plain::find(self.bytes, member) }
    }

    /// About the length of all members.
    #[inline]
    pub fn text_len(self) -> usize {
        let Some(run) = self.coded() else { return self.bytes.len() };
        let fixed = run.templates().map(Template::written_len).max().unwrap_or(0);
        2 * self.bytes.len() + self.len * fixed
    }

    /// The numbers under each template that is a form, and the other members.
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

    /// Judges by the last few loose members whether laying the run out anew would improve it.
    #[inline(never)]
    pub(super) fn may_have_better_templates(self) -> bool {
        const SAMPLE: usize = NEIGHBOURS + 1;
        let Some(run) = self.coded() else {
            const WIDER_SAMPLE: usize = 3 * SAMPLE;
            let len = self.len.min(WIDER_SAMPLE);
            let mut sample = [&[][..]; WIDER_SAMPLE];
            for (place, (_, text)) in
                sample.iter_mut().zip(plain::records(self.bytes).skip(self.len - len))
            {
                *place = text;
            }
            return coding::first_template(&sample[len.saturating_sub(SAMPLE)..len]).is_some()
                && coding::templates_cover_enough(&sample[..len]);
        };
        if run.is_uniform() {
            return false;
        }
        let loose: Vec<_> = run.records().filter(|(_, it)| it.template.is_none()).collect();
        let has_digits = loose.iter().any(|(_, record)| entry::is_marked(record.bytes));
        if !has_digits && !coding::is_enough(self.len - loose.len(), self.len) {
            return true;
        } else if run.templates().len() == coded::MAX_TEMPLATES {
            return false;
        }
        let latest = loose.into_iter().rev().take(SAMPLE);
        let sample: Vec<_> = latest.map(|(range, it)| run.member(it, range.end).to_vec()).collect();
        coding::first_template(&sample.iter().map(Vec::as_slice).collect::<Vec<_>>()).is_some()
    }
}
