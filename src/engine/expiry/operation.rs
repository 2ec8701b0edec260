//! The three operations of algebra as values, and what each is expected to cost.

use std::ops::ControlFlow;

use super::{LiveView, algebra};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::algebra::{CONVERSION_RATIO, Tally};
use crate::engine::set::{Policy, Set, View, surplus_forms_cost};

/// A count looks this many members up to see whether it soon reaches its limit.
const PROBES: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
}

/// Every method takes at least one operand.
impl Operation {
    pub fn apply(self, sets: Vec<LiveView<'_>>, policy: &Policy) -> Set {
        match self {
            Self::Intersection => algebra::intersection(sets, policy),
            Self::Union => algebra::union(sets, policy),
            Self::Difference => algebra::difference(sets, policy),
        }
    }

    /// The members of the result, if the sets are so few and small that it is quicker not built.
    pub fn tally<'a>(self, sets: &[LiveView<'a>]) -> Option<Tally<'a>> {
        let is_suitable =
            |set: &LiveView<'_>| !matches!(set.stored(), View::Large(_)) && !set.has_expired();
        if !sets.iter().all(is_suitable) {
            return None;
        }
        let sets: Vec<_> = sets.iter().map(|set| set.stored()).collect();
        match self {
            Self::Intersection => Tally::intersection(sets),
            Self::Union => Tally::union(&sets),
            Self::Difference => Tally::difference(&sets),
        }
    }

    /// The size of the result, or `limit` if that is less.
    pub fn count(self, sets: Vec<LiveView<'_>>, limit: usize, policy: &Policy) -> usize {
        // With a limit or one real operand, the sizes may already tell.
        if limit == usize::MAX
            && sets.iter().filter(|set| !set.stored().is_empty()).count() > 1
            && let Some(tally) = self.tally(&sets)
        {
            return tally.count();
        }
        match self {
            Self::Intersection => algebra::intersection_len(sets, limit, policy),
            Self::Union => algebra::union_len(sets, limit, policy),
            Self::Difference => algebra::difference_len(sets, limit, policy),
        }
    }

    /// Whether the result has a member, given for each operand whether it has.
    pub fn includes(self, mut in_operands: impl Iterator<Item = bool>) -> bool {
        match self {
            Self::Intersection => in_operands.all(|has| has),
            Self::Union => in_operands.any(|has| has),
            Self::Difference => in_operands.next() == Some(true) && !in_operands.any(|has| has),
        }
    }

    /// Of [`Self::apply`].
    #[inline]
    pub fn cost(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        cost_if_tiny(sets).unwrap_or_else(|| self.cost_of_building(sets, policy))
    }

    /// Of [`Self::count`].
    #[inline]
    pub fn count_cost(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        cost_if_tiny(sets).unwrap_or_else(|| self.cost_of_counting(sets, policy))
    }

    fn cost_of_building(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        let leader = self.leader(sets);
        let each = others(sets, leader).map(|other| match self {
            Self::Intersection => meeting_cost(sets[leader], other).half(),
            Self::Union => uniting_cost(other, sets.len()),
            Self::Difference => meeting_cost(sets[leader], other),
        });
        merge_cost(sets[leader]) + each.sum() + self.conversion_cost(sets, policy)
    }

    fn cost_of_counting(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        let leader = self.leader(sets);
        let meetings = others(sets, leader).map(|other| meeting_cost(sets[leader], other));
        // The leader is not gone through if the others are looked up in it.
        let lookups = Cost::LOOKUP * others(sets, leader).map(LiveView::count).sum::<usize>();
        let own = merge_cost(sets[leader]).min(lookups);
        let mut cost = (own + meetings.sum()).half() + self.conversion_cost(sets, policy);
        if self == Self::Union && sets.len() > 2 {
            cost = cost + others(sets, leader).map(|other| uniting_cost(other, sets.len())).sum();
        }
        cost
    }

    /// Of the members that go one by one into another layout.
    fn conversion_cost(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        let leader = self.leader(sets);
        let crossings =
            others(sets, leader).map(|it| it.stored().crossing_cost(sets[leader].stored()));
        let cost = self.rebuilding_cost(sets, policy) + crossings.sum();
        if self != Self::Union {
            return cost;
        }
        cost + surplus_forms_cost(sets.iter().map(|set| set.stored()))
    }

    /// Of sets from before a change of `set-compress-integers` or `set-compress-strings`.
    fn rebuilding_cost(self, sets: &[LiveView<'_>], policy: &Policy) -> Cost {
        let predating = sets.iter().filter(|set| set.stored().predates(policy)).count();
        let are_alike = || sets.iter().all(|set| set.stored().is_compressed_like(sets[0].stored()));
        if predating == 0 || (self != Self::Union && are_alike()) {
            return Cost::ZERO;
        }
        let most = sets[self.leader(sets)].stored().len().saturating_mul(CONVERSION_RATIO);
        sets.iter().map(|set| Cost::PICK * 3 * set.stored().len().min(most)).sum()
    }

    /// Whether a look at a few members shows that the result has at least `limit`.
    pub fn soon_reaches(self, sets: &[LiveView<'_>], limit: usize) -> bool {
        let leader = self.leader(sets);
        let first = sets[leader];
        let most_taken: usize = others(sets, leader).map(LiveView::count).sum();
        let certain = match self {
            Self::Intersection => 0,
            Self::Union => first.count(),
            Self::Difference => first.count().saturating_sub(most_taken),
        };
        let mut probes = PROBES / sets.len();
        if certain >= limit || limit > probes {
            return certain >= limit;
        }
        let mut found = 0;
        let _ = first.stored().try_for_each(|member| {
            found += usize::from(self.includes(sets.iter().map(|set| set.contains(member))));
            probes -= 1;
            let is_over = found == limit || found + probes < limit;
            if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        found == limit
    }

    /// The operand that the work starts from.
    #[inline]
    fn leader(self, sets: &[LiveView<'_>]) -> usize {
        let sizes = sets.iter().map(|set| set.stored().len()).enumerate();
        let leader = match self {
            Self::Intersection => sizes.min_by_key(|&(_, len)| len),
            Self::Union => sizes.max_by_key(|&(_, len)| len),
            Self::Difference => None,
        };
        leader.map_or(0, |(position, _)| position)
    }
}

/// A finer estimate would be a large part of the work on a few small sets.
#[inline]
fn cost_if_tiny(sets: &[LiveView<'_>]) -> Option<Cost> {
    const MOST_MEMBERS: usize = 2048;
    let mut members = 0;
    for set in sets {
        if let View::Large(_) = set.stored() {
            return None;
        }
        members += set.stored().len();
    }
    (members <= MOST_MEMBERS).then(|| Cost::VISIT * members)
}

/// Among many operands, each is small beside the result, and its strings are added one by one.
fn uniting_cost(set: LiveView<'_>, operands: usize) -> Cost {
    let strings = if operands > 2 { set.stored().len() - set.stored().numbers_len() } else { 0 };
    merge_cost(set) + Cost::LOOKUP * strings
}

#[inline]
fn others<'a>(sets: &[LiveView<'a>], leader: usize) -> impl Iterator<Item = LiveView<'a>> {
    sets[..leader].iter().chain(&sets[leader + 1..]).copied()
}

#[inline]
fn merge_cost(set: LiveView<'_>) -> Cost {
    set.stored().merge_cost() + set.expired_cost()
}

/// `other` is merged with `leader`, or the members of that are looked up in it.
#[inline]
fn meeting_cost(leader: LiveView<'_>, other: LiveView<'_>) -> Cost {
    let lookup = if other.has_expired() { Cost::PICK } else { Cost::LOOKUP };
    let cost = merge_cost(other).min(lookup * leader.stored().len());
    // Beside a set with more members, those of the leader are hashed, however long they are.
    let hashed = if other.count() > leader.count() { leader.stored().string_bytes() } else { 0 };
    cost + Cost::of_bytes(hashed).half()
}
