//! Random members of a set, for SRANDMEMBER and SPOP. Every member is exactly as likely as any
//! other.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{Member, Repr, Set, View};

impl<'a> View<'a> {
    /// Returns a uniformly random member, or `None` if the set is empty.
    pub fn random(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        match self {
            Self::Large(large) => large.random(rng),
            _ if self.is_empty() => None,
            Self::Intset(intset) => {
                Some(Member::Integer(intset.get(rng.random_range(0..intset.len()))))
            }
            Self::Packed(packed) => packed.get(rng.random_range(0..packed.len)),
        }
    }
}

impl Set {
    /// Removes a random member, if there is one, and passes it to `visit`. A set that is shared
    /// with a snapshot is copied first.
    pub fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(Member<'_>)) {
        if let Repr::Large(large) = &mut self.0 {
            return large.make_mut().pop(rng, visit);
        }
        // The member is copied, because it borrows from the set that it is to be removed from.
        if let Some(bytes) = self.view().random(rng).map(Member::to_vec) {
            let member = Member::parse(&bytes);
            visit(member);
            self.remove(member);
        }
    }
}
