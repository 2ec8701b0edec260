//! What members of a small set have in common, so that each needs only a *payload* of a few bytes.
//!
//! ```text
//! | notation or shape | a payload's width | prefix length | suffix length | prefix | suffix |
//! ```

use super::Room;
use super::entry::spell_behind;
use super::form::Form;
use super::hex::{MAX_BYTES, Shape};
use super::notation::{MAX_DIGITS, Notation};
use crate::table::same_bytes;

const HEADER: usize = 4;
const FIRST_SHAPE: u8 = MAX_DIGITS as u8 + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Template<'a> {
    /// The payload is the number, little-endian.
    Number(Form<'a>),
    Digits {
        prefix: &'a [u8],
        shape: Shape,
    },
}

pub struct Payload {
    bytes: [u8; MAX_BYTES],
    /// The bytes from here on are zeros, and can be left out.
    pub width: usize,
}

impl Payload {
    #[inline]
    pub fn in_width(&self, width: usize) -> Option<&[u8]> {
        (self.width <= width).then(|| &self.bytes[..width])
    }

    /// The number in the payload of a [`Template::Number`].
    #[inline]
    pub fn number(payload: &[u8]) -> u64 {
        payload.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }
}

impl<'a> Template<'a> {
    /// The one that both members fit.
    #[inline]
    pub fn of_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        let template = match Form::of_pair(first, second) {
            Some(form) => Self::Number(form),
            None => {
                let shape = Shape::of(first)?;
                let prefix = &first[..first.len() - shape.text_len()];
                Some(Self::Digits { prefix, shape }).filter(|it| it.payload(second).is_some())?
            }
        };
        (template.fixed_len() <= u8::MAX.into()).then_some(template)
    }

    /// `None` unless the member fits.
    #[inline]
    pub fn payload(self, text: &[u8]) -> Option<Payload> {
        let mut bytes = [0; MAX_BYTES];
        let width = match self {
            Self::Number(form) => {
                let number = form.number_in(text)?;
                bytes[..8].copy_from_slice(&number.to_le_bytes());
                number.checked_ilog2().unwrap_or(0) as usize / 8 + 1
            }
            Self::Digits { prefix, shape } => {
                let fits = text.len() == prefix.len() + shape.text_len()
                    && (prefix.is_empty() || same_bytes(&text[..prefix.len()], prefix))
                    && Shape::of(text) == Some(shape);
                if !fits {
                    return None;
                }
                shape.pack(text, &mut bytes);
                shape.byte_len()
            }
        };
        Some(Payload { bytes, width })
    }

    /// The member whose template begins `bytes`, and whose payload ends them.
    pub fn spell<'r>(bytes: &[u8], room: &'r mut Room) -> &'r [u8] {
        let (template, width) = Template::read(bytes);
        let payload = &bytes[bytes.len() - width..];
        match template {
            Template::Number(form) => form.spell(Payload::number(payload), room),
            Template::Digits { prefix, shape } => spell_behind(prefix, shape, payload, room),
        }
    }

    /// The template at the start of `bytes`, and the width of its payloads.
    #[inline]
    pub fn read(bytes: &'a [u8]) -> (Self, usize) {
        let ([kind, width, prefix_len, suffix_len], text) =
            bytes.split_first_chunk().expect("a template has its header");
        let (prefix, rest) = text.split_at((*prefix_len).into());
        let suffix = &rest[..(*suffix_len).into()];
        let template = match kind.checked_sub(FIRST_SHAPE) {
            Some(shape) => Self::Digits { prefix, shape: Shape(shape) },
            None => Self::Number(Form { prefix, suffix, notation: Notation::from_byte(*kind) }),
        };
        (template, (*width).into())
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

    #[inline]
    fn fixed_len(self) -> usize {
        match self {
            Self::Number(form) => form.fixed_len(),
            Self::Digits { prefix, .. } => prefix.len(),
        }
    }
}
