//! Members as replies.

use crate::deadlines::Reading;
use crate::resp::Reply;
use crate::set::{Member, View};

#[inline(always)]
pub fn write_member(reply: &mut Reply, member: Member<'_>) {
    member.with_bytes(|bytes| reply.bulk(bytes));
}

pub fn write_set(reply: &mut Reply, set: Reading<'_>) {
    reply.set(set.count());
    write_members(reply, set);
}

/// After the header of their list.
pub fn write_members(reply: &mut Reply, set: Reading<'_>) {
    /// Enough members to judge the size of the rest by, and so to grow the buffer only once.
    const SAMPLE: usize = 256;
    if let View::Packed(packed) = set.stored()
        && !set.has_due()
    {
        return packed.for_each_text(|text| reply.bulk(text));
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
