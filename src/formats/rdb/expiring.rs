//! The members of Redis's sets with deadlines, where each deadline stands beside its member.

use std::io::Read;

use super::input::Input;
use super::packed::Listpack;
use super::{Cause, Sink};
use crate::engine::set::Member;

/// Holds deadlines back, since a sink gets all of a set's members first.
#[derive(Default)]
struct Pending(Vec<(Vec<u8>, i64)>);

impl Pending {
    fn add(
        &mut self,
        member: Member<'_>,
        expiry_time: Option<i64>,
        sink: &mut impl Sink,
    ) -> Result<(), Cause> {
        if let Some(at_ms) = expiry_time {
            self.0.push((member.to_vec(), at_ms));
        }
        Ok(sink.member(member)?)
    }

    fn finish(self, sink: &mut impl Sink) -> Result<(), Cause> {
        for (member, at_ms) in self.0 {
            sink.member_expiry(Member::parse(&member), at_ms)?;
        }
        Ok(())
    }
}

/// Each member is followed by its deadline, or by 0.
pub fn read_pairs(listpack: &mut Listpack<'_>, sink: &mut impl Sink) -> Result<(), Cause> {
    let mut pending = Pending::default();
    while let Some(member) = listpack.next_member()? {
        let Some(Member::Integer(at_ms)) = listpack.next_member()? else {
            return Err(Cause::Expiries("a member is not followed by a time"));
        };
        pending.add(member, (at_ms != 0).then_some(at_ms), sink)?;
    }
    pending.finish(sink)
}

/// Each member follows 0, or one more than the milliseconds from `earliest` to its deadline.
pub fn read_members(
    input: &mut Input<impl Read>,
    earliest: i64,
    count: u64,
    sink: &mut impl Sink,
) -> Result<(), Cause> {
    let mut pending = Pending::default();
    for _ in 0..count {
        input.mark = input.offset();
        let later = input.length()?.checked_sub(1);
        let expiry_time = later.map(|later| earliest.saturating_add_unsigned(later));
        pending.add(input.member()?, expiry_time, sink)?;
    }
    pending.finish(sink)
}
