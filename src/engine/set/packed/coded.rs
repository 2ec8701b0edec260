//! The coded format of a packed (small) set, which stores the text that members have in common only
//! once.
//!
//! The *run*, which is the set's buffer, starts with up to four [`Template`]s such as `user:N`. One
//! *record* for each member follows.
//!
//! ```text
//! run:     | MARK | UNIFORM flag, template count | template | .. | record | record | ..
//!
//! record:  | 250 + template index | payload |    the member fits a template
//!          | length | entry |                    a literal: the member fits none
//!          | payload |                           every record of a uniform run
//! ```
//!
//! A payload is the member's number or its packed hexadecimal digits, in the width that its
//! template states. A literal is an [entry](mod@entry) (the member, with any hexadecimal digits at
//! its end packed), framed like a string of a [`plain`] run. In a *uniform* run all members fit the
//! only template.
//!
//! Invariant: a member is stored under the first template that it fits. Each member therefore has
//! only one possible record, and a lookup encodes the member once and then compares bytes.

use std::ops::Range;

use super::plain::{self, LONG, RESERVED};
use crate::engine::runtime::memory;
use crate::engine::set::pattern::{Form, PayloadBuffer, Template, entry, number_of};
use crate::engine::set::{Coded, Member};
use crate::engine::table::same_bytes;

pub const MAX_TEMPLATES: usize = 4;
/// The first byte of a record under template 0. The other templates follow.
const FIRST_TEMPLATE: u8 = RESERVED;
/// The first byte of a coded run. No plain run starts with it.
pub const MARK: u8 = FIRST_TEMPLATE + MAX_TEMPLATES as u8;
const _: () = assert!(MARK < LONG);
/// The flag for a uniform run, in the run's second byte.
const UNIFORM: u8 = 0x80;
/// The number of bytes before the templates.
pub const HEADER_LEN: usize = 2;

/// A borrowed coded run, with its header parsed.
#[derive(Clone, Copy)]
pub struct CodedRun<'a> {
    bytes: &'a [u8],
    /// The offset of each template in `bytes`.
    starts: [u16; MAX_TEMPLATES],
    /// The width in bytes of each template's payloads.
    widths: [u8; MAX_TEMPLATES],
    template_count: usize,
    is_uniform: bool,
    /// The offset of the first record in `bytes`.
    first_record: usize,
}

/// One member as a coded run stores it.
#[derive(Clone, Copy)]
pub struct CodedRecord<'a> {
    /// The index of the member's template, or `None` for a literal.
    pub template: Option<usize>,
    /// The payload, or the entry of a literal.
    pub bytes: &'a [u8],
}

/// Appends the start of a run to `out`: the header and the templates, each given with the width of
/// its payloads.
pub fn write_header(templates: &[(Template<'_>, usize)], is_uniform: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(&[MARK, templates.len() as u8 | if is_uniform { UNIFORM } else { 0 }]);
    for &(template, width) in templates {
        template.write(width, out);
    }
}

/// Appends the record of a member that the run does not have yet.
#[inline]
pub fn push(run: &mut Vec<u8>, record: CodedRecord<'_>) {
    let Some(template) = record.template else { return plain::push(run, record.bytes) };
    let is_uniform = run[1] & UNIFORM != 0;
    memory::reserve_tight(run, record.bytes.len() + usize::from(!is_uniform));
    if !is_uniform {
        run.push(FIRST_TEMPLATE + template as u8);
    }
    run.extend_from_slice(record.bytes);
}

/// Encodes the member `text` for `run`, and calls `use_record` with the run and that record. The
/// run is passed through so that a caller can pass it as `&mut`, and append the record.
///
/// The record is `None` if the run cannot hold the member without being rewritten, and so does not
/// contain it: the payload is too wide, or the run is uniform and the member does not fit its
/// template.
#[inline(always)]
pub fn with_record<Run: AsRef<[u8]>, R>(
    run: Run,
    text: &[u8],
    use_record: impl FnOnce(Run, Option<CodedRecord<'_>>) -> R,
) -> R {
    let coded = CodedRun::of(run.as_ref());
    let mut buffer = PayloadBuffer::default();
    for index in 0..coded.template_count {
        let template = coded.template(index);
        if let Some(needed) = template.fill(text, &mut buffer) {
            let width = coded.width(index);
            let record =
                CodedRecord { template: Some(index), bytes: buffer.payload(template, width) };
            return use_record(run, (needed <= width).then_some(record));
        }
    }
    if coded.is_uniform {
        return use_record(run, None);
    }
    let pack_digits = true;
    entry::with_entry(text, pack_digits, |bytes| {
        use_record(run, Some(CodedRecord { template: None, bytes }))
    })
}

impl<'a> CodedRun<'a> {
    /// Parses the header of `bytes`, which must begin with [`MARK`].
    #[inline(always)]
    pub fn of(bytes: &'a [u8]) -> Self {
        let template_count = usize::from(bytes[1] & !UNIFORM).min(MAX_TEMPLATES);
        let mut starts = [0; MAX_TEMPLATES];
        let mut widths = [0; MAX_TEMPLATES];
        let mut next = HEADER_LEN;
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

    /// The form and the members' numbers, if the run is uniform and its template is one of numbers.
    #[inline]
    pub fn as_numbers(self) -> Option<(Form<'a>, impl Iterator<Item = u64>)> {
        let Template::Number(form) = self.is_uniform.then(|| self.template(0))? else {
            return None;
        };
        let payloads = self.bytes[self.first_record..].chunks_exact(self.width(0));
        crate::engine::runtime::step_counter::count(payloads.len());
        Some((form, payloads.map(number_of)))
    }

    /// Iterates over the records, each with its byte range in the run.
    #[inline]
    pub fn records(self) -> impl Iterator<Item = (Range<usize>, CodedRecord<'a>)> {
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

    /// The member that `record` stands for. `end` is the offset at which the record ends.
    #[inline(always)]
    pub fn member(&self, record: CodedRecord<'a>, end: usize) -> Member<'a> {
        match record.template {
            Some(it) => Member::Coded(Coded::Templated(&self.bytes[self.starts[it].into()..end])),
            None if entry::is_marked(record.bytes) => Member::of_marked(record.bytes),
            None => Member::parse(record.bytes),
        }
    }

    /// Searches for a record. Returns its index among the records, and its byte range in the run.
    #[inline(never)]
    pub fn find(&self, wanted: CodedRecord<'_>) -> Option<(usize, Range<usize>)> {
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
        let wanted_marker = wanted.template.map(|template| FIRST_TEMPLATE + template as u8);
        let mut start = self.first_record;
        let mut position = 0;
        loop {
            crate::engine::runtime::step_counter::count(1);
            // The first byte of the record if it names a template, or `None` for a literal.
            let marker = self.bytes.get(start).copied().filter(|it| (RESERVED..MARK).contains(it));
            let (header_len, length) = match marker {
                Some(marker) => (1, self.width((marker - FIRST_TEMPLATE).into())),
                None => plain::measure(self.bytes, start)?,
            };
            let end = start + header_len + length;
            if plain::ends_in(&self.bytes[..end], length, wanted.bytes) && marker == wanted_marker {
                return Some((position, start..end));
            }
            start = end;
            position += 1;
        }
    }

    /// Returns the record at offset `start` and the offset of its end, or `None` at the end of the
    /// run.
    #[inline(always)]
    fn read(&self, start: usize) -> Option<(CodedRecord<'a>, usize)> {
        let (template, payload) = match *self.bytes.get(start)? {
            _ if self.is_uniform => (0, start),
            marker @ FIRST_TEMPLATE..MARK => (usize::from(marker - FIRST_TEMPLATE), start + 1),
            _ => {
                let (bytes, end) = plain::read(self.bytes, start)?;
                return Some((CodedRecord { template: None, bytes }, end));
            }
        };
        crate::engine::runtime::step_counter::count(1);
        let end = payload + self.width(template);
        Some((CodedRecord { template: Some(template), bytes: &self.bytes[payload..end] }, end))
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
