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

use super::Room;
use super::hex::Shape;

const ESCAPE: u8 = u8::MAX;
const FIRST_SHAPE: u8 = ESCAPE - Shape::COUNT;

/// What an entry holds.
pub enum Content<'a> {
    Text(&'a [u8]),
    /// It is to be [spelled](spell).
    Digits,
}

/// Whether the member's entry is shorter than the member.
#[inline(always)]
pub fn has_digits(text: &[u8]) -> bool {
    Shape::of(text).is_some()
}

/// Runs `use_entry` on the member's entry. Unless `is_coded`, that is the member as it is.
#[inline(always)]
pub fn with_entry<R>(text: &[u8], is_coded: bool, use_entry: impl FnOnce(&[u8]) -> R) -> R {
    let mut room;
    let escaped;
    use_entry(if !is_coded {
        text
    } else if let Some(shape) = Shape::of(text) {
        room = Room::default();
        pack(text, shape, &mut room)
    } else if text.last().is_some_and(|&last| last >= FIRST_SHAPE) {
        escaped = escape(text);
        &escaped
    } else {
        text
    })
}

#[inline(always)]
pub fn content(entry: &[u8]) -> Content<'_> {
    match entry {
        [] | [.., ..FIRST_SHAPE] => Content::Text(entry),
        [text @ .., ESCAPE] => Content::Text(text),
        _ => Content::Digits,
    }
}

/// The member of an entry that holds [`Content::Digits`].
#[inline]
pub fn spell<'r>(entry: &[u8], room: &'r mut Room) -> &'r [u8] {
    let (code, rest) = entry.split_last().expect("the entry ends in a shape");
    let shape = Shape(code - FIRST_SHAPE);
    let (prefix, bytes) = rest.split_at(rest.len() - shape.byte_len());
    spell_behind(prefix, shape, bytes, room)
}

#[inline]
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
        front.copy_from_slice(prefix);
    }
    shape.spell(bytes, digits);
    text
}

fn pack<'r>(text: &[u8], shape: Shape, room: &'r mut Room) -> &'r [u8] {
    let prefix = &text[..text.len() - shape.text_len()];
    let end = prefix.len() + shape.byte_len();
    let entry = &mut room.take(end + 1)[..=end];
    if !prefix.is_empty() {
        entry[..prefix.len()].copy_from_slice(prefix);
    }
    shape.pack(text, &mut entry[prefix.len()..]);
    entry[end] = FIRST_SHAPE + shape.0;
    entry
}

#[cold]
fn escape(text: &[u8]) -> Vec<u8> {
    [text, &[ESCAPE]].concat()
}
