//! Members as replies.

use crate::engine::expiry::LiveView;
use crate::engine::set::{Member, PackedView, Room, View};
use crate::formats::resp::Reply;

#[inline(always)]
pub fn write_member(reply: &mut Reply, member: Member<'_>) {
    member.with_bytes(|bytes| reply.bulk(bytes));
}

pub fn write_set(reply: &mut Reply, set: LiveView<'_>) {
    reply.set(set.count());
    write_members(reply, set);
}

/// After the header of their list.
pub fn write_members(reply: &mut Reply, set: LiveView<'_>) {
    /// Enough members to judge the size of the rest by, and so to grow the buffer only once.
    const SAMPLE: usize = 256;
    if let View::Packed(packed) = set.stored()
        && !set.has_expired()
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

#[inline]
fn write_packed(reply: &mut Reply, packed: PackedView<'_>, count: usize) {
    if let Some(texts) = packed.as_texts() {
        reply.bulk_run(count, packed.text_len(), |run| {
            for text in texts {
                run.push(text);
            }
        });
    } else if let Some((form, numbers)) = packed.as_numbers() {
        let mut room = Room::default();
        reply.bulk_run(count, count * form.longest_len(), |run| {
            for number in numbers {
                match form.few_digits(number) {
                    Some(digits) => run.push_joined(form.prefix(), digits.bytes, digits.len),
                    None => run.push(form.spell(number, &mut room)),
                }
            }
        });
    } else {
        packed.for_each_text(|text| reply.bulk(text));
    }
}
