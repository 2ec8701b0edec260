//! Converts between a member and its *entry*: the bytes that a large set's hash table stores for
//! it. A packed (small) set in its coded format uses the same bytes for members that fit none of
//! its templates.
//!
//! A member that ends in a UUID or a hexadecimal digest has those digits packed two to a byte.
//! Their *shape* is their number and case, and whether they have a UUID's dashes. The entry's last
//! byte tells the three cases apart:
//!
//! ```text
//! | prefix | packed digits | 0xf1..=0xfe |   the last byte gives the digits' `Shape`
//! | member | 0xff |                          escaped: the member itself ends in 0xf1..=0xff
//! | member |                                 any other member
//!
//! "id:00112233445566ff"  ->  | i d : | 20 20 31 31 64 64 f5 f5 | f3 |
//! ```
//!
//! Of each eight digits, the first four go into the low halves of four bytes, and the next four
//! into their high halves.
//!
//! The entry depends on the member alone, and not on its set. Equal members therefore have equal
//! hashes and lie in matching buckets of all tables, which set algebra relies on. No UTF-8 text
//! ends in a byte that needs the escape.

use super::hex::{self, Shape};
use super::{MAX_LEN, TextBuffer};
use crate::engine::runtime::memory::copy_short;

const ESCAPE: u8 = u8::MAX;
/// The last byte of an entry with shape 0. The other shapes follow, up to just below [`ESCAPE`].
const FIRST_SHAPE: u8 = ESCAPE - Shape::COUNT;

/// Whether `text` ends in hexadecimal digits that its entry would pack.
pub fn has_digits(text: &[u8]) -> bool {
    Shape::of(text).is_some()
}

/// A quick test for a member that is its own entry. A true result is certain. A false one is wrong
/// for a few members that only look as if they ended in hexadecimal digits.
#[inline(always)]
pub fn is_plain(text: &[u8]) -> bool {
    !hex::is_likely(text) && !is_marked(text)
}

/// Calls `use_entry` with the entry of the member `text`. If `is_coded` is false, compression is
/// off, and the entry is `text` itself.
#[inline(always)]
pub fn with_entry<R>(text: &[u8], is_coded: bool, use_entry: impl FnOnce(&[u8]) -> R) -> R {
    let mut buffer;
    let escaped;
    use_entry(if !is_coded || is_plain(text) {
        text
    } else if is_marked(text) {
        escaped = escape(text);
        &escaped
    } else {
        buffer = TextBuffer::default();
        pack(text, &mut buffer).unwrap_or(text)
    })
}

/// Whether `entry` is *marked*: it ends in a shape or in the escape. An unmarked entry is its
/// member.
#[inline(always)]
pub fn is_marked(entry: &[u8]) -> bool {
    entry.last().is_some_and(|&last| last >= FIRST_SHAPE)
}

/// The member of an escaped entry, or `None` if the entry is not escaped.
#[inline(always)]
pub fn unescaped(entry: &[u8]) -> Option<&[u8]> {
    entry.strip_suffix(&[ESCAPE])
}

/// Decodes an entry that ends in a shape into `buffer`, and returns the member.
#[inline]
pub fn decode<'r>(entry: &[u8], buffer: &'r mut TextBuffer) -> &'r [u8] {
    let (code, rest) = entry.split_last().expect("the entry ends in a shape");
    let shape = Shape(code - FIRST_SHAPE);
    let (prefix, bytes) = rest.split_at(rest.len() - shape.byte_len());
    decode_with_prefix(prefix, shape, bytes, buffer)
}

/// Writes `prefix` and then the digits that are packed in `bytes` into `buffer`, and returns the
/// text.
#[inline(always)]
pub(super) fn decode_with_prefix<'r>(
    prefix: &[u8],
    shape: Shape,
    bytes: &[u8],
    buffer: &'r mut TextBuffer,
) -> &'r [u8] {
    let len = prefix.len() + shape.text_len();
    let text = &mut buffer.take(len)[..len];
    let (front, digits) = text.split_at_mut(prefix.len());
    if !prefix.is_empty() {
        copy_short(front, prefix);
    }
    shape.unpack(bytes, digits);
    text
}

/// Builds the entry of `text` in `buffer`, or returns `None` unless `text` ends in digits of some
/// shape.
#[inline(never)]
fn pack<'r>(text: &[u8], buffer: &'r mut TextBuffer) -> Option<&'r [u8]> {
    // Packing halves the digits, so the entry fits a buffer of the text's length. It is built from
    // the end of the buffer backward: the shape, the digits, and then the prefix.
    let entry = buffer.take(text.len().min(MAX_LEN));
    let (code, out) = entry.split_last_mut()?;
    let shape = Shape::pack(text, out.last_chunk_mut()?)?;
    let prefix = &text[..text.len() - shape.text_len()];
    let start = out.len() - shape.byte_len() - prefix.len();
    if !prefix.is_empty() {
        copy_short(&mut out[start..], prefix);
    }
    *code = FIRST_SHAPE + shape.0;
    Some(&entry[start..])
}

#[cold]
fn escape(text: &[u8]) -> Vec<u8> {
    [text, &[ESCAPE]].concat()
}
