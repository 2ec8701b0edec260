//! Keeps expired members out of the results of algebra. The *kernels*, the algorithms that combine
//! sets, know nothing of expiry.
//!
//! A member that has expired stays in its *stored* set until the primary deletes it. So a kernel
//! either runs on the stored sets, and its result is corrected here, or it gets operands from here
//! that leave those members out. The correction rests on one fact: the results over the stored and
//! over the live sets can differ only in members that have expired in some operand.

use super::{BoundQuery, combine, count};
use crate::engine::expiry::LiveView;
use crate::engine::expression::Operator;
use crate::engine::set::algebra::UnionBuilder;
use crate::engine::set::streaming::{MemberList, Operand};
use crate::engine::set::{Member, Policy, Set};

impl<'a> BoundQuery<'a> {
    /// Whether the result has the member if the operands are read as `read` gives them.
    fn includes(self, member: Member<'_>, read: impl Fn(LiveView<'a>) -> LiveView<'a>) -> bool {
        self.expression.includes(&|operand| read(self.sets[operand]).contains(member))
    }

    /// Returns the members that the query would get wrong if it ran on the stored sets, each with
    /// whether it belongs in `result`. A member may come twice.
    ///
    /// A Redis that replays the command, as a replica or from the AOF, knows no expiry times of
    /// members, and so makes just these errors.
    pub fn errors_on_stored_sets(self, result: &Set) -> impl Iterator<Item = (Member<'a>, bool)> {
        let expired = self.sets.iter().flat_map(|set| set.expired_members());
        expired
            .map(|member| (member, result.view().contains(member)))
            .filter(move |&(member, belongs)| belongs != self.includes(member, with_expired))
    }

    /// Turns `result`, which is right for the time `as_of`, into the result at `now`. Either time
    /// may be the later one. Returns whether a member was added or removed.
    pub(super) fn correct(self, result: &mut Set, as_of: i64, now: i64) -> bool {
        let (earlier, later) = (as_of.min(now), as_of.max(now));
        let mut has_changed = false;
        for member in self.sets.iter().flat_map(|set| set.at(later).expired_since(Some(earlier))) {
            has_changed |= if self.includes(member, |set| set.at(now)) {
                result.insert(member, self.policy)
            } else {
                result.remove(member)
            };
        }
        has_changed
    }
}

/// Intersects the stored sets, and removes the expired members from the result. `sets[0]` must be
/// the set with the fewest live members.
pub(super) fn intersect_live(sets: &[LiveView<'_>], policy: &Policy) -> Set {
    let live_copy = copy_if_few_live(sets[0], policy);
    let mut sets = sets.to_vec();
    if let Some(copy) = &live_copy {
        sets[0] = copy.view().into();
    }
    let stored: Vec<_> = sets.iter().copied().map(with_expired).collect();
    let result = combine(Operator::Intersection, &stored, policy);
    sets.iter().fold(result, |result, set| set.without_expired(result, policy)).reencoded(policy)
}

/// Counts the intersection of the stored sets, and subtracts the expired members that were counted.
/// A count that is sure to reach `limit` is returned without that correction.
pub(super) fn count_intersection_live(
    sets: &[LiveView<'_>],
    limit: usize,
    policy: &Policy,
) -> usize {
    let expired = total_expired(sets);
    let stored: Vec<_> = sets.iter().copied().map(with_expired).collect();
    let counted = count(Operator::Intersection, &stored, limit.saturating_add(expired), policy);
    if counted == 0 || counted.saturating_sub(expired) >= limit {
        return counted;
    }
    // No limit has cut the count short here, so it includes each member that is found below.
    let mut wrongly_counted = ahash::HashSet::default();
    for member in sets.iter().flat_map(|set| set.expired_members()) {
        if !wrongly_counted.contains(&member) && stored.iter().all(|set| set.contains(member)) {
            wrongly_counted.insert(member);
        }
    }
    counted - wrongly_counted.len()
}

/// Subtracts the live members of the later sets from the live members of the first.
pub(super) fn subtract_live(sets: &[LiveView<'_>], policy: &Policy) -> Set {
    let live_copy = copy_if_few_live(sets[0], policy);
    let first = live_copy.as_ref().map_or(sets[0], |copy| copy.view().into());

    // A later set that has expired members is replaced by its intersection with the first, which is
    // all that matters of it, and may be far cheaper than a copy of its live members.
    let mut operands = vec![with_expired(first)];
    let mut removed = UnionBuilder::new(policy);
    for &other in &sets[1..] {
        if other.has_expired_members() {
            removed.add_owned(combine(Operator::Intersection, &[operands[0], other], policy));
        } else {
            operands.push(other);
        }
    }
    let removed = removed.finish();
    operands.push(removed.view().into());
    let result = combine(Operator::Difference, &operands, policy);
    first.without_expired(result, policy).reencoded(policy)
}

/// Adds the live members of the sets, largest first, to a new union. A union reads all of its
/// operands anyway, so it can afford a copy of each that has expired members.
pub(super) fn unite_live<'a>(sets: &[LiveView<'a>], policy: &Policy) -> UnionBuilder<'a> {
    let mut union = UnionBuilder::new(policy);
    for set in sets {
        if set.has_expired_members() {
            union.add_owned(set.to_live_set(policy));
        } else {
            union.add(set.stored());
        }
    }
    union
}

/// Runs `work` with the sets as operands of the streaming kernel, without their expired members.
pub(super) fn with_operands<R>(sets: &[LiveView<'_>], work: impl FnOnce(&[Operand<'_>]) -> R) -> R {
    let lists: Vec<_> = sets.iter().map(|&set| ListedMembers::of(set)).collect();
    work(&lists.iter().map(ListedMembers::operand).collect::<Vec<_>>())
}

/// The sum of the sets' numbers of live members.
pub(super) fn total_count(sets: &[LiveView<'_>]) -> usize {
    sets.iter().map(|set| set.count()).sum()
}

/// The sum of the sets' numbers of expired members.
pub(super) fn total_expired(sets: &[LiveView<'_>]) -> usize {
    sets.iter().map(|set| set.count_expired()).sum()
}

/// The stored set, in which expired members count like any other.
fn with_expired(set: LiveView<'_>) -> LiveView<'_> {
    set.stored().into()
}

/// Copies the live members of a set if they are few. A kernel's work follows the stored size of its
/// first operand, so such a copy takes that operand's place.
fn copy_if_few_live(set: LiveView<'_>, policy: &Policy) -> Option<Set> {
    set.few_live().is_some().then(|| set.to_live_set(policy))
}

/// Lists a set's expired members, which the streaming kernel then hides. If the set is small, or
/// nearly all of it has expired, this lists the live members instead, and they are the operand.
struct ListedMembers<'a> {
    set: LiveView<'a>,
    /// Whether the live members are listed, and not the expired ones.
    lists_live: bool,
    /// The number of members that are listed.
    count: usize,
}

impl<'a> ListedMembers<'a> {
    fn of(set: LiveView<'a>) -> Self {
        let expired = set.count_expired();
        let lists_live = expired > 0 && (set.has_parallel_expiries() || set.few_live().is_some());
        let count = if lists_live { set.stored().len() - expired } else { expired };
        Self { set, lists_live, count }
    }

    fn operand(&self) -> Operand<'_> {
        if self.lists_live {
            Operand::Listed(self)
        } else if self.count > 0 {
            Operand::Without(self.set.stored(), self)
        } else {
            Operand::Set(self.set.stored())
        }
    }
}

impl MemberList for ListedMembers<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn text_len(&self) -> usize {
        self.count * self.set.stored().mean_text_len()
    }

    fn contains(&self, member: Member<'_>) -> bool {
        self.set.stored().contains(member) && self.set.is_expired(member) != self.lists_live
    }

    fn for_each(&self, visit: &mut dyn FnMut(Member<'_>)) {
        if self.lists_live {
            return self.set.for_each(visit);
        }
        for member in self.set.expired_members() {
            visit(member);
        }
    }
}
