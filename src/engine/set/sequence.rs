//! A compact list of members in any order, with delta and run-length encoding for numbers.
//!
//! A [`Sequence`] holds a result whose order matters until it has been written to the client, in
//! about the memory that a set of its members would take. [`SequenceBuilder`] writes one.
//!
//! The bytes are a list of records. Each starts with a varint (LEB128), whose low two bits give the
//! record's kind, and whose other bits give its value.
//!
//! ```text
//! | length, TEXT | bytes |    a string
//! | difference, STEP |        the previous number plus this difference (zigzag encoded)
//! | count, RUN |              this many more numbers, each with the last difference
//! | index, FORM |             no member: selects the form of the numbers that follow
//! ```
//!
//! A *form* is fixed text around a number, as in `user:N`.

use std::ops::ControlFlow;

use super::cost::DIGITS as ASSUMED_DIGITS;
use super::pattern::OwnedForm;
use super::{Coded, Member};
use crate::engine::runtime::memory::heap_size;

/// The record kind of a string. The value is the number of bytes that follow.
const TEXT: u128 = 0;
/// The record kind of one number. The value is its difference from the previous number.
const STEP: u128 = 1;
/// The record kind of numbers that repeat the last difference. The value is their count.
const RUN: u128 = 2;
/// The record kind that selects a form. The value is the form's index counted from 1, or
/// [`NO_FORM`].
const FORM: u128 = 3;
/// The value of a [`FORM`] record for plain integers.
const NO_FORM: usize = 0;

/// Writes a [`Sequence`]. The members should come from one set, so that they have few forms: the
/// list of forms is searched linearly.
#[derive(Debug, Default)]
pub struct SequenceBuilder {
    bytes: Vec<u8>,
    forms: Vec<OwnedForm>,
    len: usize,
    /// An estimate of the members' total length as text, in bytes.
    text_len: usize,
    numbers: DeltaState,
    /// The count of numbers that repeat the last difference, and are not written yet.
    run: usize,
}

/// The state of the delta encoding, which the writer and the reader each keep.
#[derive(Clone, Copy, Debug, Default)]
struct DeltaState {
    /// The previous number.
    last: i64,
    /// The difference between `last` and the number before it.
    step: i64,
    /// The value of the latest [`FORM`] record.
    form: usize,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, member: Member<'_>) {
        self.len += 1;
        match member {
            Member::Integer(value) => {
                self.text_len += ASSUMED_DIGITS;
                self.push_in_form(NO_FORM, value);
            }
            Member::Coded(Coded::Numbered(form, number)) => {
                let index =
                    self.forms.iter().position(|known| known == form).unwrap_or_else(|| {
                        self.forms.push(form.clone());
                        self.forms.len() - 1
                    });
                self.text_len += form.borrowed().fixed_len() + ASSUMED_DIGITS;
                self.push_in_form(index + 1, number as i64);
            }
            _ => member.with_bytes(|text| {
                self.text_len += text.len();
                self.end_run();
                self.push_header(TEXT, text.len() as u64);
                self.bytes.extend_from_slice(text);
            }),
        }
    }

    pub fn member_count(&self) -> usize {
        self.len
    }

    pub fn finish(mut self) -> Sequence {
        self.end_run();
        self.bytes.shrink_to_fit();
        let Self { bytes, forms, len, text_len, .. } = self;
        Sequence { bytes, forms, len, text_len, next: SequenceReader::default() }
    }

    /// Appends a number. `form` is the value that a [`FORM`] record has for it.
    #[inline]
    fn push_in_form(&mut self, form: usize, value: i64) {
        if form != self.numbers.form {
            self.end_run();
            self.push_header(FORM, form as u64);
        }
        let step = value.wrapping_sub(self.numbers.last);
        if step == self.numbers.step {
            self.run += 1;
        } else {
            self.end_run();
            // Zigzag: small steps of both signs become small numbers.
            self.push_header(STEP, (step << 1 ^ step >> 63) as u64);
        }
        self.numbers = DeltaState { last: value, step, form };
    }

    /// Writes the pending [`RUN`] record, if there is one.
    #[inline]
    fn end_run(&mut self) {
        if self.run > 0 {
            let run = std::mem::take(&mut self.run);
            self.push_header(RUN, run as u64);
        }
    }

    /// Writes the varint that starts a record.
    #[inline]
    fn push_header(&mut self, kind: u128, value: u64) {
        let mut number = u128::from(value) << 2 | kind;
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// A finished list of members, which can be read once, in as many steps as the reader likes.
#[derive(Debug)]
pub struct Sequence {
    bytes: Vec<u8>,
    forms: Vec<OwnedForm>,
    len: usize,
    text_len: usize,
    next: SequenceReader,
}

/// A read position in a [`Sequence`].
#[derive(Clone, Copy, Debug, Default)]
struct SequenceReader {
    offset: usize,
    numbers: DeltaState,
    /// The count of numbers that remain in the current run.
    run: u64,
}

impl Sequence {
    /// The number of members, including those that have already been read.
    pub fn member_count(&self) -> usize {
        self.len
    }

    /// An estimate of the members' total length as text, in bytes.
    pub fn text_len(&self) -> usize {
        self.text_len
    }

    pub fn heap_size(&self) -> usize {
        heap_size(&self.bytes)
    }

    /// Visits the unread members until `visit` breaks. The next call starts with the member at
    /// which it broke.
    #[inline]
    pub fn resume(
        &mut self,
        mut visit: impl FnMut(Member<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut reader = self.next;
        while reader.run > 0 || reader.offset < self.bytes.len() {
            visit(reader.read(&self.bytes, &self.forms))?;
            self.next = reader;
        }
        ControlFlow::Continue(())
    }
}

impl SequenceReader {
    /// Decodes the next member, which must exist, and advances past it.
    #[inline]
    fn read<'a>(&mut self, bytes: &'a [u8], forms: &'a [OwnedForm]) -> Member<'a> {
        while self.run == 0 {
            let number = self.read_varint(bytes);
            let value = (number >> 2) as u64;
            match number & 3 {
                TEXT => {
                    let start = self.offset;
                    self.offset += value as usize;
                    return Member::Text(&bytes[start..self.offset]);
                }
                STEP => {
                    self.numbers.step = (value >> 1) as i64 ^ -((value & 1) as i64);
                    self.run = 1;
                }
                RUN => self.run = value,
                _ => self.numbers.form = value as usize,
            }
        }
        self.run -= 1;
        self.numbers.last = self.numbers.last.wrapping_add(self.numbers.step);
        match self.numbers.form.checked_sub(1) {
            None => Member::Integer(self.numbers.last),
            Some(index) => Member::Coded(Coded::Numbered(&forms[index], self.numbers.last as u64)),
        }
    }

    #[inline]
    fn read_varint(&mut self, bytes: &[u8]) -> u128 {
        let mut number = 0;
        let mut shift = 0;
        loop {
            let byte = bytes[self.offset];
            self.offset += 1;
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}
