//! Ids for hashed strings, so that their deadlines need no second copy of the names.
//!
//! A string's id is its 32-bit [`Handle`], by which the set finds it again. Among a million strings
//! some hundred pairs share a handle. One of such a pair is then a *twin*: it is written down here,
//! under an id of its own. So a handle that has a deadline names just one member that is no twin.

use std::collections::BTreeMap;

use crate::engine::runtime::memory::block_size;
use crate::engine::set::{Member, View};
use crate::engine::table::Handle;

#[derive(Clone, Debug, Default)]
pub struct Twins {
    /// By handle, and by a number from 1 on that tells those of one handle apart.
    names: BTreeMap<(Handle, u32), Box<[u8]>>,
}

fn id(handle: Handle, number: u32) -> u64 {
    u64::from(number) << u32::BITS | u64::from(handle.0)
}

fn parts(id: u64) -> (Handle, u32) {
    (Handle(id as u32), (id >> u32::BITS) as u32)
}

pub fn handle_of(id: u64) -> Handle {
    parts(id).0
}

impl Twins {
    #[inline]
    pub fn id_of(&self, handle: Handle, member: Member<'_>) -> u64 {
        id(handle, self.number_of(handle, member).unwrap_or(0))
    }

    /// The member of `set` with an id that has a deadline. Allocates nothing.
    pub fn member<'a>(&'a self, id: u64, set: View<'a>) -> Option<Member<'a>> {
        match parts(id) {
            (handle, 0) => set.find_hashed(handle, |it| self.number_of(handle, it).is_none()),
            twin => self.names.get(&twin).map(|name| Member::Text(name)),
        }
    }

    /// Whether another member of `set` has the `id` of `member` too.
    pub fn is_ambiguous(&self, id: u64, member: Member<'_>, set: View<'_>) -> bool {
        let (handle, number) = parts(id);
        let is_rival =
            |other: Member<'_>| other != member && self.number_of(handle, other).is_none();
        number == 0 && set.find_hashed(handle, is_rival).is_some()
    }

    /// Gives a member that has had the `shared` id one of its own.
    pub fn add(&mut self, shared: u64, member: Member<'_>) -> u64 {
        let handle = handle_of(shared);
        let mut number = 1;
        while self.names.contains_key(&(handle, number)) {
            number += 1;
        }
        self.names.insert((handle, number), member.to_vec().into());
        id(handle, number)
    }

    /// For a member that leaves the set.
    #[inline]
    pub fn forget(&mut self, id: u64) {
        if let twin @ (_, 1..) = parts(id) {
            self.names.remove(&twin);
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.names.values().map(|name| &**name)
    }

    pub fn heap_size(&self) -> usize {
        let record = size_of::<((Handle, u32), Box<[u8]>)>();
        self.names().map(|name| record + block_size(name.len())).sum()
    }

    #[inline]
    fn number_of(&self, handle: Handle, member: Member<'_>) -> Option<u32> {
        if self.names.is_empty() {
            return None;
        }
        let mut twins = self.names.range((handle, 0)..).take_while(|((it, _), _)| *it == handle);
        twins.find(|(_, twin)| Member::Text(twin) == member).map(|(&(_, number), _)| number)
    }
}
