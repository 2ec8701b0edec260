//! Reads Redis's two RDB record types for sets whose members have TTLs.
//!
//! These records store each expiry time next to its member, whereas setd's own files put the times
//! in auxiliary fields after the set. The record parser in `reader` reads the start of the record
//! and calls this module for the members.
//!
//! ```text
//! type 34  | key | time (8 bytes) | listpack: member, expiry time or 0, member, .. |
//! type 35  | key | earliest expiry time (8 bytes) | count | delta, member | delta, member | .. |
//! ```

use std::io::Read;

use super::encodings::Listpack;
use super::input::RdbInput;
use super::{RdbErrorCause, Sink};
use crate::engine::set::Member;

/// Collects members with their expiry times in Unix milliseconds, because a [`Sink`] must receive
/// all members of a set before any expiry time.
#[derive(Default)]
struct DeferredExpiries(Vec<(Vec<u8>, i64)>);

impl DeferredExpiries {
    /// Passes `member` to the sink at once, and keeps its expiry time for [`Self::finish`].
    fn add(
        &mut self,
        member: Member<'_>,
        expiry_time: Option<i64>,
        sink: &mut impl Sink,
    ) -> Result<(), RdbErrorCause> {
        if let Some(at_ms) = expiry_time {
            self.0.push((member.to_vec(), at_ms));
        }
        Ok(sink.member(member)?)
    }

    /// Passes the collected expiry times to the sink.
    fn finish(self, sink: &mut impl Sink) -> Result<(), RdbErrorCause> {
        for (member, at_ms) in self.0 {
            sink.member_expiry(Member::parse(&member), at_ms)?;
        }
        Ok(())
    }
}

/// Reads the listpack of a type 34 record. Each member is followed by its expiry time, or by 0 if
/// it has no TTL.
pub fn read_pairs(listpack: &mut Listpack<'_>, sink: &mut impl Sink) -> Result<(), RdbErrorCause> {
    let mut deferred = DeferredExpiries::default();
    while let Some(member) = listpack.next_member()? {
        let Some(Member::Integer(at_ms)) = listpack.next_member()? else {
            return Err(RdbErrorCause::Expiries("a member is not followed by a time"));
        };
        deferred.add(member, (at_ms != 0).then_some(at_ms), sink)?;
    }
    deferred.finish(sink)
}

/// Reads the `count` members of a type 35 record. Each is preceded by a delta: 0 if the member has
/// no TTL, otherwise one more than the milliseconds from `earliest` to its expiry time.
pub fn read_members(
    input: &mut RdbInput<impl Read>,
    earliest: i64,
    count: u64,
    sink: &mut impl Sink,
) -> Result<(), RdbErrorCause> {
    let mut deferred = DeferredExpiries::default();
    for _ in 0..count {
        input.error_offset = input.offset();
        let delta = input.length()?.checked_sub(1);
        let expiry_time = delta.map(|delta| earliest.saturating_add_unsigned(delta));
        deferred.add(input.member()?, expiry_time, sink)?;
    }
    deferred.finish(sink)
}
