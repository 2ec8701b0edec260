//! Exactly uniform random samples of a set's live members, which are those that have not expired.
//! `SRANDMEMBER`, `SPOP` and the planner use them.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{ExpiriesView, LiveView, parallel};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Member, View};

impl<'a> LiveView<'a> {
    /// Returns one random live member, or `None` if there is none.
    #[inline]
    pub fn draw(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        if self.has_expired_members() {
            self.draw_skipping_expired(rng)
        } else {
            self.set.random(rng)
        }
    }

    /// Visits `count` distinct random live members, or all if there are fewer.
    pub fn sample(self, count: usize, rng: &mut SmallRng, mut visit: impl FnMut(Member<'a>)) {
        let mut remaining = self.count();
        let mut wanted = count.min(remaining);
        // One draw costs as much as iterating past many members, or over a whole packed set. So a
        // large sample is taken in one pass, by selection sampling.
        if wanted * 16 >= remaining || matches!(self.set, View::Packed(_)) {
            return self.for_each(|member| {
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

    /// Estimates the cost of [`Self::sample`].
    #[inline]
    pub fn sample_cost(self, count: usize) -> Cost {
        (Cost::PICK * count.min(self.count())).min(self.set.walk_cost() + self.expired_cost())
    }

    /// Does the work of [`Self::draw`] for a set that has expired members.
    #[inline(never)]
    fn draw_skipping_expired(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        let live = self.count();
        if live == 0 {
            return None;
        }
        match self.expiries {
            ExpiriesView::Parallel(times) => {
                let is_live = |&time| parallel::decode(time).is_none_or(|at| at > self.now);
                let mut members = self.set.small_members().zip(times).filter(|it| is_live(it.1));
                return members.nth(rng.random_range(0..live)).map(|(member, _)| member);
            }
            ExpiriesView::Indexed(indexed) if live * 2 < self.set.len() => {
                if let Some(member) = indexed.pick_live(self.set, self.now, rng) {
                    return Some(member);
                }
            }
            _ => {}
        }
        // Rejection sampling ends soon: if the index cannot list the live members, they are at
        // least a 32nd of all.
        loop {
            let member = self.set.random(rng)?;
            if !self.is_expired(member) {
                return Some(member);
            }
        }
    }
}
