//! Fixed-size identifiers for the members of a set, by which the set can find them again.
//!
//! The index of members' expiry times stores these, so that it needs no second copy of the members.

use super::large::SeriesMatch;
use super::{Member, View};
use crate::engine::table::{Handle, Hash};

/// Where a set stores a member. The location stays valid until the member [moves](super::Moves)
/// between a large set's hash table and a series, or a packed (small) set becomes a large one.
#[derive(Clone, Copy, Debug)]
pub enum MemberLocation {
    /// The member is this integer.
    Integer(i64),
    /// The member is this number in a series, which holds the members of one form such as `user:N`.
    /// `slot` is the index of the series in its set.
    Series { slot: usize, number: u64 },
    /// The member is a string whose *handle*, 32 bits of its hash, is this. Other members may have
    /// the same handle.
    Hashed(Handle),
}

impl<'a> View<'a> {
    /// The location of `member`, which must be in the set.
    #[inline]
    pub fn location_of(self, member: Member<'_>) -> MemberLocation {
        if let Member::Integer(value) = member {
            return MemberLocation::Integer(value);
        }
        member.with_bytes(|text| {
            let Self::Large(large) = self else {
                return MemberLocation::Hashed(Hash::of(text).handle());
            };
            match large.find_in_series(text) {
                Ok(SeriesMatch { slot, number }) => MemberLocation::Series { slot, number },
                Err(_) => MemberLocation::Hashed(large.compression.hash_of(text).handle()),
            }
        })
    }

    /// The member at a [`MemberLocation::Series`], or `None` if the set has no series in that slot.
    #[inline]
    pub fn series_member(self, slot: usize, number: u64) -> Option<Member<'a>> {
        let Self::Large(large) = self else { return None };
        Some(large.series().get(slot)?.member(number))
    }

    /// Finds a string at this [`MemberLocation::Hashed`] for which `is_wanted` is true. That test
    /// tells apart members with the same handle. Allocates nothing.
    pub fn find_hashed(
        self,
        handle: Handle,
        is_wanted: impl Fn(Member<'_>) -> bool,
    ) -> Option<Member<'a>> {
        let matches = |member: Member<'_>| member.as_integer().is_none() && is_wanted(member);
        match self {
            Self::Intset(_) => None,
            Self::Packed(packed) => packed
                .iter()
                .find(|&member| member.with_bytes(Hash::of).handle() == handle && matches(member)),
            Self::Large(large) => {
                let found =
                    large.table.find_by_handle(handle, |entry| matches(large.member(entry)));
                found.map(|(_, entry)| large.member(entry))
            }
        }
    }
}
