//! Writes the members of a set into a reply, all at once, as bulk strings. Replies that are too
//! long for that are written by `streamed_replies.rs`.

use crate::engine::expiry::LiveView;
use crate::engine::set::{Member, PackedView, TextBuffer, View};
use crate::formats::resp::Reply;

#[inline(always)]
pub fn write_member(reply: &mut Reply, member: Member<'_>) {
    member.with_bytes(|bytes| reply.bulk(bytes));
}

/// Writes a complete reply: the header of a RESP set, then the live members.
pub fn write_set(reply: &mut Reply, set: LiveView<'_>) {
    reply.set(set.count());
    write_members(reply, set);
}

/// Writes the live (not expired) members. The caller has written the header with their number.
pub fn write_members(reply: &mut Reply, set: LiveView<'_>) {
    /// After this many members, the size of the rest is estimated, to grow the buffer only once.
    const SAMPLE: usize = 256;
    if let View::Packed(packed) = set.stored()
        && !set.has_expired_members()
    {
        return write_packed(reply, packed, set.count());
    }
    let start = reply.mark();
    let mut written = 0;
    set.for_each(
        #[inline(always)]
        |member| {
            write_member(reply, member);
            written += 1;
            if written == SAMPLE {
                let each = (reply.len_since(start) / SAMPLE + 1).min(64);
                reply.reserve((set.count() - SAMPLE) * each);
            }
        },
    );
}

/// The fast path for a packed (small) set of `count` members, none of which has expired.
#[inline]
fn write_packed(reply: &mut Reply, packed: PackedView<'_>, count: usize) {
    if let Some(texts) = packed.as_texts() {
        reply.bulk_run(count, packed.text_len(), |run| {
            for text in texts {
                run.push(text);
            }
        });
    } else if let Some((form, numbers)) = packed.as_numbers() {
        let mut buffer = TextBuffer::default();
        // All members are numbers in one *form*: the same fixed text around each, as in `user:N`.
        reply.bulk_run(count, count * form.longest_len(), |run| {
            for number in numbers {
                match form.few_digits(number) {
                    Some(digits) => run.push_joined(form.prefix(), digits.bytes, digits.len),
                    None => run.push(form.format_member(number, &mut buffer)),
                }
            }
        });
    } else {
        packed.for_each_text(|text| reply.bulk(text));
    }
}
