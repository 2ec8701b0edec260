//! What members of a small set have in common, so that each needs only a *payload* of a few bytes.
//!
//! ```text
//! | notation or shape | a payload's width | prefix length | suffix length | prefix | suffix |
//! ```

use super::Room;
use super::entry::spell_behind;
use super::form::Form;
use super::hex::{MAX_BYTES, Shape};
use super::notation::Notation;
use crate::engine::table::same_bytes;

const HEADER: usize = 4;
const HAS_HEADER: &str = "a template has its header";
const FIRST_SHAPE: u8 = Notation::COUNT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Template<'a> {
    /// The payload is the number, little-endian.
    Number(Form<'a>),
    Digits {
        prefix: &'a [u8],
        shape: Shape,
    },
}

/// A number lies at its start, and digits at its end.
pub struct PayloadRoom([u8; MAX_BYTES]);

impl Default for PayloadRoom {
    #[inline(always)]
    fn default() -> Self {
        Self([0; MAX_BYTES])
    }
}

impl PayloadRoom {
    /// What `template` has [filled](Template::fill) it with.
    #[inline(always)]
    pub fn payload(&self, template: Template<'_>, width: usize) -> &[u8] {
        match template {
            Template::Number(_) => &self.0[..width],
            Template::Digits { .. } => &self.0[MAX_BYTES - width..],
        }
    }
}

/// The number in the payload of a [`Template::Number`].
#[inline(always)]
pub fn number_of(payload: &[u8]) -> u64 {
    payload.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl<'a> Template<'a> {
    /// The one of a member that ends in hexadecimal digits.
    #[inline]
    pub fn of_digits(text: &'a [u8]) -> Option<Self> {
        let shape = Shape::of(text)?;
        Self::Digits { prefix: &text[..text.len() - shape.text_len()], shape }.if_writable()
    }

    /// The one that both members fit.
    #[inline]
    pub fn of_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        match Form::of_pair(first, second) {
            Some(form) => Self::Number(form).if_writable(),
            None => Self::of_digits(first).filter(|it| it.width_of(second).is_some()),
        }
    }

    /// How wide the member's payload has to be, if it fits.
    pub fn width_of(self, text: &[u8]) -> Option<usize> {
        self.fill(text, &mut PayloadRoom::default())
    }

    /// The same, and leaves the payload in `room`.
    #[inline(always)]
    pub fn fill(self, text: &[u8], room: &mut PayloadRoom) -> Option<usize> {
        match self {
            Self::Number(form) => {
                let number = form.number_in(text)?;
                room.0[..8].copy_from_slice(&number.to_le_bytes());
                Some((number | 1).ilog2() as usize / 8 + 1)
            }
            Self::Digits { prefix, shape } => {
                let fits = text.len() == prefix.len() + shape.text_len()
                    && (prefix.is_empty() || same_bytes(&text[..prefix.len()], prefix))
                    && Shape::pack(text, &mut room.0) == Some(shape);
                fits.then(|| shape.byte_len())
            }
        }
    }

    /// The member whose template begins `bytes`, and whose payload ends them.
    #[inline(always)]
    pub fn spell<'r>(bytes: &[u8], room: &'r mut Room) -> &'r [u8] {
        let (_, width) = Self::measure(bytes);
        let payload = &bytes[bytes.len() - usize::from(width)..];
        match Template::read(bytes) {
            Template::Number(form) => form.spell(number_of(payload), room),
            Template::Digits { prefix, shape } => spell_behind(prefix, shape, payload, room),
        }
    }

    /// The length of the template at the start of `bytes`, and the width of its payloads.
    #[inline(always)]
    pub fn measure(bytes: &[u8]) -> (usize, u8) {
        let [_, width, prefix_len, suffix_len] = *bytes.first_chunk().expect(HAS_HEADER);
        (HEADER + usize::from(prefix_len) + usize::from(suffix_len), width)
    }

    /// The template at the start of `bytes`.
    #[inline(always)]
    pub fn read(bytes: &'a [u8]) -> Self {
        let ([kind, _, prefix_len, suffix_len], text) =
            bytes.split_first_chunk().expect(HAS_HEADER);
        let (prefix, rest) = text.split_at((*prefix_len).into());
        let suffix = &rest[..(*suffix_len).into()];
        match kind.checked_sub(FIRST_SHAPE) {
            Some(shape) => Self::Digits { prefix, shape: Shape(shape) },
            None => Self::Number(Form { prefix, suffix, notation: Notation::from_byte(*kind) }),
        }
    }

    pub fn write(self, width: usize, out: &mut Vec<u8>) {
        let (kind, prefix, suffix) = match self {
            Self::Number(form) => (form.notation.to_byte(), form.prefix, form.suffix),
            Self::Digits { prefix, shape } => (FIRST_SHAPE + shape.0, prefix, &[][..]),
        };
        out.extend_from_slice(&[kind, width as u8, prefix.len() as u8, suffix.len() as u8]);
        out.extend_from_slice(prefix);
        out.extend_from_slice(suffix);
    }

    /// Of what [`Self::write`] writes.
    #[inline]
    pub fn written_len(self) -> usize {
        HEADER + self.fixed_len()
    }

    fn if_writable(self) -> Option<Self> {
        (self.fixed_len() <= u8::MAX.into()).then_some(self)
    }

    #[inline]
    fn fixed_len(self) -> usize {
        match self {
            Self::Number(form) => form.fixed_len(),
            Self::Digits { prefix, .. } => prefix.len(),
        }
    }
}
