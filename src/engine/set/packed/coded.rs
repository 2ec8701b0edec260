//! A run that leaves out what its members have in common.
//!
//! ```text
//! | MARK | number of templates, UNIFORM | template | .. | record | record | ..
//! ```
//!
//! A record is the number of the first [`Template`] that its member fits, and the payload; or else it
//! is *loose*: an [entry](entry), as a string of a plain run. In a *uniform* run all members fit the
//! one template, and a record is only the payload.

use std::ops::Range;

use super::plain::{self, LONG, RESERVED};
use crate::engine::runtime::memory;
use crate::engine::set::pattern::{Form, PayloadRoom, Template, entry, number_of};
use crate::engine::set::{Coded, Member};
use crate::engine::table::same_bytes;

pub const MAX_TEMPLATES: usize = 4;
const FIRST_TEMPLATE: u8 = RESERVED;
pub const MARK: u8 = FIRST_TEMPLATE + MAX_TEMPLATES as u8;
const _: () = assert!(MARK < LONG);
const UNIFORM: u8 = 0x80;
/// The bytes before the templates.
pub const HEAD: usize = 2;

#[derive(Clone, Copy)]
pub struct CodedRun<'a> {
    bytes: &'a [u8],
    /// Where each template starts.
    starts: [u16; MAX_TEMPLATES],
    /// Of each one's payloads.
    widths: [u8; MAX_TEMPLATES],
    template_count: usize,
    is_uniform: bool,
    first_record: usize,
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub template: Option<usize>,
    /// The payload, or the entry of a loose one.
    pub bytes: &'a [u8],
}

/// The start of a run with these templates, each with the width of its payloads.
pub fn head(templates: &[(Template<'_>, usize)], is_uniform: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(&[MARK, templates.len() as u8 | if is_uniform { UNIFORM } else { 0 }]);
    for &(template, width) in templates {
        template.write(width, out);
    }
}

/// Adds the record of an absent member.
#[inline]
pub fn push(run: &mut Vec<u8>, record: Record<'_>) {
    let Some(template) = record.template else { return plain::push(run, record.bytes) };
    let is_uniform = run[1] & UNIFORM != 0;
    memory::reserve_snugly(run, record.bytes.len() + usize::from(!is_uniform));
    if !is_uniform {
        run.push(FIRST_TEMPLATE + template as u8);
    }
    run.extend_from_slice(record.bytes);
}

/// Runs `use_record` on the run and the member's record in it. That is `None` if the member is absent,
/// and the run would have to be laid out anew for it.
#[inline(always)]
pub fn with_record<Run: AsRef<[u8]>, R>(
    run: Run,
    text: &[u8],
    use_record: impl FnOnce(Run, Option<Record<'_>>) -> R,
) -> R {
    let coded = CodedRun::of(run.as_ref());
    let mut room = PayloadRoom::default();
    for index in 0..coded.template_count {
        let template = coded.template(index);
        if let Some(needed) = template.fill(text, &mut room) {
            let width = coded.width(index);
            let record = Record { template: Some(index), bytes: room.payload(template, width) };
            return use_record(run, (needed <= width).then_some(record));
        }
    }
    if coded.is_uniform {
        return use_record(run, None);
    }
    entry::with_entry(text, true, |bytes| use_record(run, Some(Record { template: None, bytes })))
}

impl<'a> CodedRun<'a> {
    /// `bytes` begin with [`MARK`].
    #[inline(always)]
    pub fn of(bytes: &'a [u8]) -> Self {
        let template_count = usize::from(bytes[1] & !UNIFORM).min(MAX_TEMPLATES);
        let mut starts = [0; MAX_TEMPLATES];
        let mut widths = [0; MAX_TEMPLATES];
        let mut next = HEAD;
        for index in 0..template_count {
            let (len, width) = Template::measure(&bytes[next..]);
            starts[index] = next as u16;
            widths[index] = width;
            next += len;
        }
        let is_uniform = bytes[1] & UNIFORM != 0;
        Self { bytes, starts, widths, template_count, is_uniform, first_record: next }
    }

    pub fn is_uniform(&self) -> bool {
        self.is_uniform
    }

    #[inline(always)]
    pub fn templates(&self) -> impl ExactSizeIterator<Item = Template<'a>> {
        (0..self.template_count).map(|index| self.template(index))
    }

    /// The form and the numbers of a uniform run that has those.
    #[inline]
    pub fn as_numbers(self) -> Option<(Form<'a>, impl Iterator<Item = u64>)> {
        let Template::Number(form) = self.is_uniform.then(|| self.template(0))? else {
            return None;
        };
        let payloads = self.bytes[self.first_record..].chunks_exact(self.width(0));
        crate::engine::runtime::step_counter::count(payloads.len());
        Some((form, payloads.map(number_of)))
    }

    /// With where each lies.
    #[inline]
    pub fn records(self) -> impl Iterator<Item = (Range<usize>, Record<'a>)> {
        let mut end = self.first_record;
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let start = end;
                let record;
                (record, end) = self.read(start)?;
                Some((start..end, record))
            },
        )
    }

    /// The member of the record that ends at `end`.
    #[inline(always)]
    pub fn member(&self, record: Record<'a>, end: usize) -> Member<'a> {
        match record.template {
            Some(it) => Member::Coded(Coded::Templated(&self.bytes[self.starts[it].into()..end])),
            None if entry::is_marked(record.bytes) => Member::of_marked(record.bytes),
            None => Member::parse(record.bytes),
        }
    }

    /// The record's position, and where it lies.
    #[inline(never)]
    pub fn find(&self, wanted: Record<'_>) -> Option<(usize, Range<usize>)> {
        let width = wanted.bytes.len();
        if self.is_uniform {
            let payloads = &self.bytes[self.first_record..];
            let position = payloads.chunks_exact(width).position(|payload| {
                crate::engine::runtime::step_counter::count(1);
                same_bytes(payload, wanted.bytes)
            })?;
            let start = self.first_record + position * width;
            return Some((position, start..start + width));
        }
        let header = wanted.template.map(|template| FIRST_TEMPLATE + template as u8);
        let mut start = self.first_record;
        let mut position = 0;
        loop {
            crate::engine::runtime::step_counter::count(1);
            let template =
                self.bytes.get(start).copied().filter(|it| (RESERVED..MARK).contains(it));
            let (before, length) = match template {
                Some(header) => (1, self.width((header - FIRST_TEMPLATE).into())),
                None => plain::measure(self.bytes, start)?,
            };
            let end = start + before + length;
            if plain::ends_in(&self.bytes[..end], length, wanted.bytes) && template == header {
                return Some((position, start..end));
            }
            start = end;
            position += 1;
        }
    }

    /// The record at `start`, and its end.
    #[inline(always)]
    fn read(&self, start: usize) -> Option<(Record<'a>, usize)> {
        let (template, payload) = match *self.bytes.get(start)? {
            _ if self.is_uniform => (0, start),
            header @ FIRST_TEMPLATE..MARK => (usize::from(header - FIRST_TEMPLATE), start + 1),
            _ => {
                let (bytes, end) = plain::read(self.bytes, start)?;
                return Some((Record { template: None, bytes }, end));
            }
        };
        crate::engine::runtime::step_counter::count(1);
        let end = payload + self.width(template);
        Some((Record { template: Some(template), bytes: &self.bytes[payload..end] }, end))
    }

    #[inline(always)]
    fn template(&self, index: usize) -> Template<'a> {
        Template::read(&self.bytes[self.starts[index].into()..])
    }

    #[inline(always)]
    fn width(&self, template: usize) -> usize {
        self.widths[template].into()
    }
}
