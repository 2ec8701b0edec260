//! Resolves hash collisions among the ids that the expiry index gives to string members.
//!
//! The index stores no second copy of a string. The string's id is its [`Handle`], 32 bits of its
//! hash, by which the set can find it again. Among a million strings, about a hundred pairs have
//! the same handle. If such a collision involves a member with an expiry time, one of the two is
//! *registered* here: its text is stored under a number that makes its id unique.
//!
//! ```text
//! id: | number (32): 0, or from 1 on for a registered member | handle (32) |
//! ```
//!
//! Invariant: if an id with number 0 has an expiry time, exactly one unregistered member of the set
//! has that handle.

use std::collections::BTreeMap;

use crate::engine::runtime::memory::block_size;
use crate::engine::set::{Member, View};
use crate::engine::table::Handle;

/// The registered members of one set.
#[derive(Clone, Debug, Default)]
pub struct HashCollisions {
    /// The text of each registered member, by its handle and its number.
    names: BTreeMap<(Handle, u32), Box<[u8]>>,
}

fn id(handle: Handle, number: u32) -> u64 {
    u64::from(number) << u32::BITS | u64::from(handle.0)
}

/// Splits an id into its handle and its number.
fn parts(id: u64) -> (Handle, u32) {
    (Handle(id as u32), (id >> u32::BITS) as u32)
}

pub fn handle_of(id: u64) -> Handle {
    parts(id).0
}

impl HashCollisions {
    /// The id of `member`, whose handle is `handle`.
    #[inline]
    pub fn id_of(&self, handle: Handle, member: Member<'_>) -> u64 {
        id(handle, self.number_of(handle, member).unwrap_or(0))
    }

    /// Finds the member of `set` with this `id`, which must be one that has an expiry time.
    /// Allocates nothing.
    pub fn member<'a>(&'a self, id: u64, set: View<'a>) -> Option<Member<'a>> {
        match parts(id) {
            (handle, 0) => set.find_hashed(handle, |it| self.number_of(handle, it).is_none()),
            registered => self.names.get(&registered).map(|name| Member::Text(name)),
        }
    }

    /// Whether another member of `set` has the same `id` as `member`.
    pub fn is_ambiguous(&self, id: u64, member: Member<'_>, set: View<'_>) -> bool {
        let (handle, number) = parts(id);
        let collides =
            |other: Member<'_>| other != member && self.number_of(handle, other).is_none();
        number == 0 && set.find_hashed(handle, collides).is_some()
    }

    /// Registers `member`, which has had the id `ambiguous`, and returns its new id.
    pub fn add(&mut self, ambiguous: u64, member: Member<'_>) -> u64 {
        let handle = handle_of(ambiguous);
        let mut number = 1;
        while self.names.contains_key(&(handle, number)) {
            number += 1;
        }
        self.names.insert((handle, number), member.to_vec().into());
        id(handle, number)
    }

    /// Unregisters the member with this `id`, if it is registered. Call it when the member leaves
    /// the set.
    #[inline]
    pub fn forget(&mut self, id: u64) {
        if let registered @ (_, 1..) = parts(id) {
            self.names.remove(&registered);
        }
    }

    /// Iterates over the registered members.
    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.names.values().map(|name| &**name)
    }

    pub fn heap_size(&self) -> usize {
        let record = size_of::<((Handle, u32), Box<[u8]>)>();
        self.names().map(|name| record + block_size(name.len())).sum()
    }

    /// The number of `member`, or `None` if it is not registered.
    #[inline]
    fn number_of(&self, handle: Handle, member: Member<'_>) -> Option<u32> {
        if self.names.is_empty() {
            return None;
        }
        let mut same_handle =
            self.names.range((handle, 0)..).take_while(|((it, _), _)| *it == handle);
        same_handle
            .find(|(_, registered)| Member::Text(registered) == member)
            .map(|(&(_, number), _)| number)
    }
}
