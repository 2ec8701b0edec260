//! Members in an order of their own, in about the room of a set of them.
//!
//! Each entry starts with a variable-length number, whose low two bits give its kind and whose
//! others its value.

use std::ops::ControlFlow;

use super::Member;
use crate::memory::heap_size;

/// So many bytes follow.
const TEXT: u128 = 0;
/// An integer, by its step from the one before.
const STEP: u128 = 1;
/// So many integers, each as far from the one before as the last step.
const RUN: u128 = 2;

#[derive(Debug, Default)]
pub struct SequenceBuilder {
    bytes: Vec<u8>,
    len: usize,
    integers: Progression,
    /// Integers that repeat the last step, and are not written yet.
    run: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Progression {
    last: i64,
    step: i64,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, member: Member<'_>) {
        self.len += 1;
        match member {
            Member::Text(text) => {
                self.end_run();
                self.push_number(TEXT, text.len() as u64);
                self.bytes.extend_from_slice(text);
            }
            Member::Integer(value) => {
                let step = value.wrapping_sub(self.integers.last);
                if step == self.integers.step {
                    self.run += 1;
                } else {
                    self.end_run();
                    // Zigzag: small steps of both signs become small numbers.
                    self.push_number(STEP, (step << 1 ^ step >> 63) as u64);
                }
                self.integers = Progression { last: value, step };
            }
        }
    }

    pub fn finish(mut self) -> Sequence {
        self.end_run();
        self.bytes.shrink_to_fit();
        Sequence { bytes: self.bytes, len: self.len, next: Place::default() }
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
    len: usize,
    next: Place,
}

#[derive(Clone, Copy, Debug, Default)]
struct Place {
    offset: usize,
    integers: Progression,
    /// What is left of a run.
    run: u64,
}

impl Sequence {
    /// Counts those that have been read too.
    pub fn member_count(&self) -> usize {
        self.len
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
            visit(place.read(&self.bytes))?;
            self.next = place;
        }
        ControlFlow::Continue(())
    }
}

impl Place {
    #[inline]
    fn read<'a>(&mut self, bytes: &'a [u8]) -> Member<'a> {
        if self.run == 0 {
            let number = self.read_number(bytes);
            let value = (number >> 2) as u64;
            match number & 3 {
                TEXT => {
                    let start = self.offset;
                    self.offset += value as usize;
                    return Member::Text(&bytes[start..self.offset]);
                }
                STEP => {
                    self.integers.step = (value >> 1) as i64 ^ -((value & 1) as i64);
                    self.run = 1;
                }
                _ => self.run = value,
            }
        }
        self.run -= 1;
        self.integers.last = self.integers.last.wrapping_add(self.integers.step);
        Member::Integer(self.integers.last)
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
