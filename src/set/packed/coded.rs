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
use crate::memory;
use crate::set::pattern::{Payload, Template, entry};
use crate::set::{Coded, Member};
use crate::table::same_bytes;

pub const MAX_TEMPLATES: usize = 4;
const FIRST_TEMPLATE: u8 = RESERVED;
pub const MARK: u8 = FIRST_TEMPLATE + MAX_TEMPLATES as u8;
const _: () = assert!(MARK < LONG);
const UNIFORM: u8 = 0x80;

#[derive(Clone, Copy)]
pub struct CodedRun<'a> {
    bytes: &'a [u8],
    /// Where each template starts, and the width of its payloads.
    templates: [(u16, u8); MAX_TEMPLATES],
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

/// Adds an absent member, unless the run would have to be laid out anew for it. Tells whether the
/// record is loose.
pub fn push(run: &mut Vec<u8>, text: &[u8]) -> Option<bool> {
    let coded = CodedRun::of(run);
    let is_uniform = coded.is_uniform;
    let Some((template, payload)) = coded.fit(text) else {
        if is_uniform {
            return None;
        }
        entry::with_entry(text, true, |entry| plain::push(run, entry));
        return Some(true);
    };
    let payload = payload.in_width(coded.width(template))?;
    memory::reserve_snugly(run, payload.len() + usize::from(!is_uniform));
    if !is_uniform {
        run.push(FIRST_TEMPLATE + template as u8);
    }
    run.extend_from_slice(payload);
    Some(false)
}

impl<'a> CodedRun<'a> {
    /// `bytes` begin with [`MARK`].
    #[inline]
    pub fn of(bytes: &'a [u8]) -> Self {
        let template_count = usize::from(bytes[1] & !UNIFORM);
        let mut templates = [(0, 0); MAX_TEMPLATES];
        let mut next = 2;
        for place in &mut templates[..template_count] {
            let (template, width) = Template::read(&bytes[next..]);
            *place = (next as u16, width as u8);
            next += template.written_len();
        }
        let is_uniform = bytes[1] & UNIFORM != 0;
        Self { bytes, templates, template_count, is_uniform, first_record: next }
    }

    #[inline]
    pub fn templates(self) -> impl ExactSizeIterator<Item = Template<'a>> {
        (0..self.template_count)
            .map(move |index| Template::read(&self.bytes[self.templates[index].0.into()..]).0)
    }

    /// With where each lies.
    #[inline]
    pub fn records(self) -> impl Iterator<Item = (Range<usize>, Record<'a>)> {
        let mut end = self.first_record;
        std::iter::from_fn(move || {
            let start = end;
            let (template, payload) = match *self.bytes.get(start)? {
                _ if self.is_uniform => (0, start),
                header @ FIRST_TEMPLATE..MARK => (usize::from(header - FIRST_TEMPLATE), start + 1),
                _ => {
                    let bytes;
                    (bytes, end) = plain::read(self.bytes, start)?;
                    return Some((start..end, Record { template: None, bytes }));
                }
            };
            crate::work::count(1);
            end = payload + self.width(template);
            Some((
                start..end,
                Record { template: Some(template), bytes: &self.bytes[payload..end] },
            ))
        })
    }

    /// The member of the record that ends at `end`.
    #[inline]
    pub fn member(self, record: Record<'a>, end: usize) -> Member<'a> {
        let Some(template) = record.template else {
            return Member::of_entry(record.bytes, Member::parse);
        };
        Member::Coded(Coded::Templated(&self.bytes[self.templates[template].0.into()..end]))
    }

    /// The member's position, and where its record lies.
    pub fn find(self, text: &[u8]) -> Option<(usize, Range<usize>)> {
        let Some((template, payload)) = self.fit(text) else {
            return entry::with_entry(text, true, |entry| self.find_record(None, entry));
        };
        self.find_record(Some(template), payload.in_width(self.width(template))?)
    }

    fn find_record(self, template: Option<usize>, bytes: &[u8]) -> Option<(usize, Range<usize>)> {
        if self.is_uniform {
            template?;
            let payloads = &self.bytes[self.first_record..];
            crate::work::count(payloads.len() / bytes.len());
            let position =
                payloads.chunks_exact(bytes.len()).position(|it| same_bytes(it, bytes))?;
            let start = self.first_record + position * bytes.len();
            return Some((position, start..start + bytes.len()));
        }
        let mut records = self.records().enumerate();
        let (position, (range, _)) =
            records.find(|(_, (_, it))| it.template == template && same_bytes(it.bytes, bytes))?;
        Some((position, range))
    }

    /// The first template that the member fits.
    #[inline]
    fn fit(self, text: &[u8]) -> Option<(usize, Payload)> {
        self.templates().enumerate().find_map(|(index, it)| Some((index, it.payload(text)?)))
    }

    #[inline]
    fn width(self, template: usize) -> usize {
        self.templates[template].1.into()
    }
}
