//! Short names for the members of a set, by which it finds them again.

use super::large::Fit;
use super::{Member, View};
use crate::engine::table::{Handle, Hash};

/// It stays the same until the member [moves](super::Moves), or a packed run becomes a large set.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Integer(i64),
    Series {
        slot: usize,
        number: u64,
    },
    /// Other members may have the same handle.
    Hashed(Handle),
}

impl<'a> View<'a> {
    /// Of a member of the set.
    #[inline]
    pub fn place_of(self, member: Member<'_>) -> Place {
        if let Member::Integer(value) = member {
            return Place::Integer(value);
        }
        member.with_bytes(|text| {
            let Self::Large(large) = self else { return Place::Hashed(Hash::of(text).handle()) };
            match large.find_in_series(text) {
                Ok(Fit { slot, number }) => Place::Series { slot, number },
                Err(_) => Place::Hashed(large.compression.hash_of(text).handle()),
            }
        })
    }

    /// The member at a [`Place::Series`].
    #[inline]
    pub fn series_member(self, slot: usize, number: u64) -> Option<Member<'a>> {
        let Self::Large(large) = self else { return None };
        Some(large.series().get(slot)?.member(number))
    }

    /// A member at this [`Place::Hashed`] that `is_wanted`. Allocates nothing.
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
