//! Exactly uniform picks.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{Member, Repr, Set, View};

impl<'a> View<'a> {
    pub fn random(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        match self {
            Self::Large(large) => large.random(rng),
            _ if self.is_empty() => None,
            Self::Intset(intset) => {
                Some(Member::Integer(intset.get(rng.random_range(0..intset.len()))))
            }
            Self::Packed(packed) => {
                packed.iter().nth(rng.random_range(0..packed.len)).map(Member::parse)
            }
        }
    }
}

/// Members that can be counted, walked and drawn from.
pub trait Population<'a>: Copy {
    fn size(self) -> usize;
    fn walk(self, visit: impl FnMut(Member<'a>));
    fn draw(self, rng: &mut SmallRng) -> Option<Member<'a>>;
    /// Whether one draw costs as much as a walk.
    fn draws_by_walking(self) -> bool;

    /// Visits `count` different members, or all if there are fewer.
    fn sample(self, count: usize, rng: &mut SmallRng, mut visit: impl FnMut(Member<'a>)) {
        let mut remaining = self.size();
        let mut wanted = count.min(remaining);
        // Any draw costs many steps of a walk.
        if wanted * 16 >= remaining || self.draws_by_walking() {
            return self.walk(|member| {
                if rng.random_range(0..remaining) < wanted {
                    visit(member);
                    wanted -= 1;
                }
                remaining -= 1;
            });
        }
        let mut seen = ahash::HashSet::with_capacity_and_hasher(wanted, Default::default());
        while seen.len() < wanted {
            if let Some(member) = self.draw(rng).filter(|&member| seen.insert(member)) {
                visit(member);
            }
        }
    }
}

impl<'a> Population<'a> for View<'a> {
    #[inline]
    fn size(self) -> usize {
        self.len()
    }

    #[inline]
    fn walk(self, visit: impl FnMut(Member<'a>)) {
        self.for_each(visit);
    }

    #[inline]
    fn draw(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        self.random(rng)
    }

    fn draws_by_walking(self) -> bool {
        matches!(self, Self::Packed(_))
    }
}

impl Set {
    /// Removes a random member, if there is one, and shows it to `visit`.
    pub fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(Member<'_>)) {
        if let Repr::Large(large) = &mut self.0 {
            return large.pop(rng, visit);
        }
        if let Some(bytes) = self.view().random(rng).map(Member::to_vec) {
            let member = Member::parse(&bytes);
            visit(member);
            self.remove(member);
        }
    }
}
