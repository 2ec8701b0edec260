//! Members in an order of their own, in about the room of a set of them.
//!
//! Each entry starts with a variable-length number, whose low two bits give its kind and whose
//! others its value.

use std::ops::ControlFlow;

use super::cost::DIGITS;
use super::pattern::OwnedForm;
use super::{Coded, Member};
use crate::engine::runtime::memory::heap_size;

/// So many bytes follow.
const TEXT: u128 = 0;
/// A number, by its step from the one before.
const STEP: u128 = 1;
/// So many numbers, each as far from the one before as the last step.
const RUN: u128 = 2;
/// The numbers from here on have the form of this index, counted from 1. With 0 they are integers.
const FORM: u128 = 3;

/// Its members come from one set, and so have few forms.
#[derive(Debug, Default)]
pub struct SequenceBuilder {
    bytes: Vec<u8>,
    forms: Vec<OwnedForm>,
    len: usize,
    text_len: usize,
    numbers: Progression,
    /// Numbers that repeat the last step, and are not written yet.
    run: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Progression {
    last: i64,
    step: i64,
    /// The value of the latest [`FORM`].
    form: usize,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, member: Member<'_>) {
        self.len += 1;
        match member {
            Member::Integer(value) => {
                self.text_len += DIGITS;
                self.push_in_form(0, value);
            }
            Member::Coded(Coded::Numbered(form, number)) => {
                let index =
                    self.forms.iter().position(|known| known == form).unwrap_or_else(|| {
                        self.forms.push(form.clone());
                        self.forms.len() - 1
                    });
                self.text_len += form.borrowed().fixed_len() + DIGITS;
                self.push_in_form(index + 1, number as i64);
            }
            _ => member.with_bytes(|text| {
                self.text_len += text.len();
                self.end_run();
                self.push_number(TEXT, text.len() as u64);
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
        Sequence { bytes, forms, len, text_len, next: Bookmark::default() }
    }

    #[inline]
    fn push_in_form(&mut self, form: usize, value: i64) {
        if form != self.numbers.form {
            self.end_run();
            self.push_number(FORM, form as u64);
        }
        let step = value.wrapping_sub(self.numbers.last);
        if step == self.numbers.step {
            self.run += 1;
        } else {
            self.end_run();
            // Zigzag: small steps of both signs become small numbers.
            self.push_number(STEP, (step << 1 ^ step >> 63) as u64);
        }
        self.numbers = Progression { last: value, step, form };
    }

    #[inline]
    fn end_run(&mut self) {
        if self.run > 0 {
            let run = std::mem::take(&mut self.run);
            self.push_number(RUN, run as u64);
        }
    }

    #[inline]
    fn push_number(&mut self, kind: u128, value: u64) {
        let mut number = u128::from(value) << 2 | kind;
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// It is read once, a piece at a time.
#[derive(Debug)]
pub struct Sequence {
    bytes: Vec<u8>,
    forms: Vec<OwnedForm>,
    len: usize,
    text_len: usize,
    next: Bookmark,
}

#[derive(Clone, Copy, Debug, Default)]
struct Bookmark {
    offset: usize,
    numbers: Progression,
    /// What is left of a run.
    run: u64,
}

impl Sequence {
    /// Counts those that have been read too.
    pub fn member_count(&self) -> usize {
        self.len
    }

    /// About the length of all members as text.
    pub fn text_len(&self) -> usize {
        self.text_len
    }

    pub fn heap_size(&self) -> usize {
        heap_size(&self.bytes)
    }

    /// Visits members until `visit` breaks. The member at which it did comes first the next time.
    #[inline]
    pub fn resume(
        &mut self,
        mut visit: impl FnMut(Member<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut place = self.next;
        while place.run > 0 || place.offset < self.bytes.len() {
            visit(place.read(&self.bytes, &self.forms))?;
            self.next = place;
        }
        ControlFlow::Continue(())
    }
}

impl Bookmark {
    #[inline]
    fn read<'a>(&mut self, bytes: &'a [u8], forms: &'a [OwnedForm]) -> Member<'a> {
        while self.run == 0 {
            let number = self.read_number(bytes);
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
    fn read_number(&mut self, bytes: &[u8]) -> u128 {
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
