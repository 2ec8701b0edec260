//! Templates: the text that members of a packed (small) set have in common, stored once.
//!
//! Each member that fits a template needs only a *payload*: its number, or its packed hexadecimal
//! digits. All payloads of one template have the same width. A template is stored as four header
//! bytes and its fixed text:
//!
//! ```text
//! | kind | payload width | prefix length | suffix length | prefix | suffix |
//! ```
//!
//! For a template of numbers, `kind` is the [`Notation`] in which they are written. For one of
//! hexadecimal digits, it is [`FIRST_SHAPE`] plus their [`Shape`] (their number and case).

use super::TextBuffer;
use super::entry::decode_with_prefix;
use super::form::Form;
use super::hex::{MAX_BYTES, Shape};
use super::notation::Notation;
use crate::engine::table::same_bytes;

const HEADER: usize = 4;
const HAS_HEADER: &str = "a template has its header";
const FIRST_SHAPE: u8 = Notation::COUNT;

/// The fixed text of some members, and the way in which the rest of each becomes its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Template<'a> {
    /// A number in fixed text, such as `user:N`. The payload is the number, little-endian.
    Number(Form<'a>),
    /// A prefix and then hexadecimal digits. The payload is the digits, packed two to a byte.
    Digits { prefix: &'a [u8], shape: Shape },
}

/// Stack space for one payload. A number lies at its start, and packed digits lie at its end.
pub struct PayloadBuffer([u8; MAX_BYTES]);

impl Default for PayloadBuffer {
    #[inline(always)]
    fn default() -> Self {
        Self([0; MAX_BYTES])
    }
}

impl PayloadBuffer {
    /// The payload, `width` bytes wide, that `template` has [written](Template::fill) to this
    /// buffer.
    #[inline(always)]
    pub fn payload(&self, template: Template<'_>, width: usize) -> &[u8] {
        match template {
            Template::Number(_) => &self.0[..width],
            Template::Digits { .. } => &self.0[MAX_BYTES - width..],
        }
    }
}

/// Decodes the payload of a [`Template::Number`].
#[inline(always)]
pub fn number_of(payload: &[u8]) -> u64 {
    payload.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl<'a> Template<'a> {
    /// The template of a member that ends in hexadecimal digits, or `None` for another member.
    #[inline]
    pub fn of_digits(text: &'a [u8]) -> Option<Self> {
        let shape = Shape::of(text)?;
        Self::Digits { prefix: &text[..text.len() - shape.text_len()], shape }.if_writable()
    }

    /// A template that both members fit, if there is one.
    #[inline]
    pub fn of_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        match Form::of_pair(first, second) {
            Some(form) => Self::Number(form).if_writable(),
            None => Self::of_digits(first).filter(|it| it.width_of(second).is_some()),
        }
    }

    /// The number of bytes that the payload of `text` needs, or `None` unless `text` fits the
    /// template.
    pub fn width_of(self, text: &[u8]) -> Option<usize> {
        self.fill(text, &mut PayloadBuffer::default())
    }

    /// Returns the same as [`Self::width_of`], and writes the payload to `buffer`.
    #[inline(always)]
    pub fn fill(self, text: &[u8], buffer: &mut PayloadBuffer) -> Option<usize> {
        match self {
            Self::Number(form) => {
                let number = form.number_in(text)?;
                buffer.0[..8].copy_from_slice(&number.to_le_bytes());
                Some((number | 1).ilog2() as usize / 8 + 1)
            }
            Self::Digits { prefix, shape } => {
                let fits = text.len() == prefix.len() + shape.text_len()
                    && (prefix.is_empty() || same_bytes(&text[..prefix.len()], prefix))
                    && Shape::pack(text, &mut buffer.0) == Some(shape);
                fits.then(|| shape.byte_len())
            }
        }
    }

    /// Decodes a member into `buffer`. `bytes` starts with the member's stored template, and ends
    /// with its payload.
    #[inline(always)]
    pub fn decode<'r>(bytes: &[u8], buffer: &'r mut TextBuffer) -> &'r [u8] {
        let (_, width) = Self::measure(bytes);
        let payload = &bytes[bytes.len() - usize::from(width)..];
        match Template::read(bytes) {
            Template::Number(form) => form.format_member(number_of(payload), buffer),
            Template::Digits { prefix, shape } => {
                decode_with_prefix(prefix, shape, payload, buffer)
            }
        }
    }

    /// Returns the stored length of the template at the start of `bytes`, and the width of its
    /// payloads.
    #[inline(always)]
    pub fn measure(bytes: &[u8]) -> (usize, u8) {
        let [_, width, prefix_len, suffix_len] = *bytes.first_chunk().expect(HAS_HEADER);
        (HEADER + usize::from(prefix_len) + usize::from(suffix_len), width)
    }

    /// Reads the template that is stored at the start of `bytes`.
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

    /// Appends the stored template to `out`, for payloads of `width` bytes.
    pub fn write(self, width: usize, out: &mut Vec<u8>) {
        let (kind, prefix, suffix) = match self {
            Self::Number(form) => (form.notation.to_byte(), form.prefix, form.suffix),
            Self::Digits { prefix, shape } => (FIRST_SHAPE + shape.0, prefix, &[][..]),
        };
        out.extend_from_slice(&[kind, width as u8, prefix.len() as u8, suffix.len() as u8]);
        out.extend_from_slice(prefix);
        out.extend_from_slice(suffix);
    }

    /// The number of bytes that [`Self::write`] appends.
    #[inline]
    pub fn written_len(self) -> usize {
        HEADER + self.fixed_len()
    }

    /// Returns the template unless its fixed text is too long for the header's one-byte lengths.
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
