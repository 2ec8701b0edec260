//! A member as an *entry*: the bytes that a table holds for it.
//!
//! ```text
//! | prefix | packed digits | shape |   if it ends in a UUID or a digest
//! | member | ESCAPE |                  if its last byte would pass for a shape, or is ESCAPE
//! | member |                           otherwise
//! ```
//!
//! The entry follows from the member alone, so equal members lie in matching buckets of all tables.
//! No text in UTF-8 ends in a byte that needs the escape.

use super::hex::{self, Shape};
use super::{MAX_LEN, Room};
use crate::engine::runtime::memory::copy_short;

const ESCAPE: u8 = u8::MAX;
const FIRST_SHAPE: u8 = ESCAPE - Shape::COUNT;

/// Whether the member's entry is shorter than the member.
pub fn has_digits(text: &[u8]) -> bool {
    Shape::of(text).is_some()
}

/// True only of a member that is its own entry, and of nearly all those.
#[inline(always)]
pub fn is_plain(text: &[u8]) -> bool {
    !hex::is_likely(text) && !is_marked(text)
}

/// Runs `use_entry` on the member's entry. Unless `is_coded`, that is the member as it is.
#[inline(always)]
pub fn with_entry<R>(text: &[u8], is_coded: bool, use_entry: impl FnOnce(&[u8]) -> R) -> R {
    let mut room;
    let escaped;
    use_entry(if !is_coded || is_plain(text) {
        text
    } else if is_marked(text) {
        escaped = escape(text);
        &escaped
    } else {
        room = Room::default();
        pack(text, &mut room).unwrap_or(text)
    })
}

/// Whether it ends in a shape or the escape. Any other entry is its member.
#[inline(always)]
pub fn is_marked(entry: &[u8]) -> bool {
    entry.last().is_some_and(|&last| last >= FIRST_SHAPE)
}

/// The member of a marked entry, unless that ends in a shape.
#[inline(always)]
pub fn unescaped(entry: &[u8]) -> Option<&[u8]> {
    entry.strip_suffix(&[ESCAPE])
}

/// The member of an entry that ends in a shape.
#[inline]
pub fn spell<'r>(entry: &[u8], room: &'r mut Room) -> &'r [u8] {
    let (code, rest) = entry.split_last().expect("the entry ends in a shape");
    let shape = Shape(code - FIRST_SHAPE);
    let (prefix, bytes) = rest.split_at(rest.len() - shape.byte_len());
    spell_behind(prefix, shape, bytes, room)
}

#[inline(always)]
pub(super) fn spell_behind<'r>(
    prefix: &[u8],
    shape: Shape,
    bytes: &[u8],
    room: &'r mut Room,
) -> &'r [u8] {
    let len = prefix.len() + shape.text_len();
    let text = &mut room.take(len)[..len];
    let (front, digits) = text.split_at_mut(prefix.len());
    if !prefix.is_empty() {
        copy_short(front, prefix);
    }
    shape.spell(bytes, digits);
    text
}

#[inline(never)]
fn pack<'r>(text: &[u8], room: &'r mut Room) -> Option<&'r [u8]> {
    // Digits take half their room, so that of the text suffices for the entry.
    let entry = room.take(text.len().min(MAX_LEN));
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
