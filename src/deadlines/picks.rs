//! Exactly uniform picks among the live members.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{DeadlinesView, Reading, parallel};
use crate::set::{Member, Population};

impl<'a> Population<'a> for Reading<'a> {
    #[inline]
    fn size(self) -> usize {
        self.count()
    }

    #[inline]
    fn walk(self, visit: impl FnMut(Member<'a>)) {
        self.for_each(visit);
    }

    #[inline]
    fn draw(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        if self.has_due() { self.draw_beside_due(rng) } else { self.set.random(rng) }
    }

    fn draws_by_walking(self) -> bool {
        self.set.draws_by_walking()
    }
}

impl<'a> Reading<'a> {
    #[inline(never)]
    fn draw_beside_due(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        let live = self.count();
        match self.deadlines {
            _ if live == 0 => return None,
            DeadlinesView::Parallel(times) => {
                let is_live = |&time| parallel::decode(time).is_none_or(|at| at > self.now);
                let mut members = self.set.small_members().zip(times).filter(|it| is_live(it.1));
                return members.nth(rng.random_range(0..live)).map(|(member, _)| member);
            }
            DeadlinesView::Indexed(indexed) if live * 2 < self.set.len() => {
                if let Some(member) = indexed.pick_live(self.set, self.now, rng) {
                    return Some(member);
                }
            }
            _ => {}
        }
        // Where the live members are not listed, they are at least a 32nd of all.
        loop {
            let member = self.set.random(rng)?;
            if !self.is_due(member) {
                return Some(member);
            }
        }
    }
}
