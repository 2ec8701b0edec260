//! Narrows a batch of members down to those that a node has, or lacks. A mask says which are still
//! chosen, so the logic is the same for every layout.

use super::budget::{Budget, Exhausted};
use super::counter::Counter;
use super::homes::Homes;
use super::loose::{Loose, Sorted};
use super::plan::{Band, Kind, Node, Rule};
use crate::engine::runtime::bitset::{self, Blend};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::table::Keep;

pub type Sifted = Result<(), Exhausted>;

/// Some members of one home, each under an index.
pub trait Batch {
    type Part: Default;

    fn homes(&self) -> &Homes<'_>;

    fn member(&self, index: usize) -> Member<'_>;

    /// Of the `chosen` members together, if that is not bounded.
    fn byte_len(&self, chosen: &[u64]) -> usize;

    /// The home's share of members that were loose.
    fn part_of<'s>(&self, sorted: &'s Sorted) -> Option<&'s Self::Part>;

    fn sift(&self, part: &Self::Part, keep: Keep, chosen: &mut [u64], budget: &mut Budget) -> Cost;

    /// The members of a tally in this home.
    fn build(&self, rule: Rule, nodes: &[Node<'_, Self::Part>]) -> Self::Part;
}

pub fn sift<B: Batch>(
    batch: &B,
    node: &Node<'_, B::Part>,
    keep: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    match &node.kind {
        Kind::Part(part) => sift_by_part(batch, part, keep, chosen, budget),
        Kind::Loose(loose) => sift_by_loose(batch, loose, keep, chosen, budget),
        Kind::All { kept, removed } => {
            in_either_way(Keep::Shared, keep, chosen, budget, |chosen, budget| {
                sift_by_all(batch, kept, removed.as_deref(), chosen, budget)
            })
        }
        Kind::Tally { rule: Rule::ANY, nodes, bands } => {
            in_either_way(Keep::Unshared, keep, chosen, budget, |chosen, budget| {
                for band in bands {
                    if bitset::is_empty(chosen) {
                        break;
                    }
                    sift_by_band(batch, Rule::ANY, nodes, band, Keep::Unshared, chosen, budget)?;
                }
                Ok(())
            })
        }
        Kind::Tally { rule, nodes, bands } => {
            sift_by_band(batch, *rule, nodes, &bands[0], keep, chosen, budget)
        }
    }
}

pub fn sift_by_all<B: Batch>(
    batch: &B,
    kept: &[Node<'_, B::Part>],
    removed: Option<&Node<'_, B::Part>>,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    sift_by_each(batch, kept, Keep::Shared, chosen, budget)?;
    match removed {
        Some(node) if !bitset::is_empty(chosen) => {
            sift(batch, node, Keep::Unshared, chosen, budget)
        }
        _ => Ok(()),
    }
}

pub fn sift_by_each<B: Batch>(
    batch: &B,
    nodes: &[Node<'_, B::Part>],
    keep: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    for node in nodes {
        if bitset::is_empty(chosen) {
            break;
        }
        sift(batch, node, keep, chosen, budget)?;
    }
    Ok(())
}

/// Whether the members of a batch count for the node that gave them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counted {
    NotYet,
    Once,
}

/// Keeps the members that `rule` accepts, given the number of `nodes` that have them. If they are
/// `counted` already, that is one more.
pub fn sift_by_count<'n, 'p: 'n, B: Batch<Part: 'p>>(
    batch: &B,
    rule: Rule,
    counted: Counted,
    nodes: impl IntoIterator<Item = &'n Node<'p, B::Part>>,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    if bitset::is_empty(chosen) {
        return Ok(());
    }
    let words = chosen.len();
    budget.with_mask(words + Counter::room(rule, words), |budget, room| {
        let (shared, room) = room.split_at_mut(words);
        let mut counter = Counter::new(rule, words, room);
        if counted == Counted::Once {
            shared.copy_from_slice(chosen);
            counter.add(shared);
        }
        for node in nodes {
            shared.copy_from_slice(chosen);
            sift(batch, node, Keep::Shared, shared, budget)?;
            budget.charge(counter.add(shared))?;
        }
        chosen.copy_from_slice(counter.accepted());
        Ok(())
    })
}

/// Keeps what is `wanted`, by `work` that keeps what is `natural` for it.
#[inline]
fn in_either_way(
    natural: Keep,
    wanted: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
    work: impl FnOnce(&mut [u64], &mut Budget) -> Sifted,
) -> Sifted {
    if natural == wanted {
        return work(chosen, budget);
    }
    budget.with_mask(chosen.len(), |budget, unwanted| {
        unwanted.copy_from_slice(chosen);
        work(unwanted, budget)?;
        bitset::blend(chosen, Blend::AndNot, unwanted);
        Ok(())
    })
}

#[inline]
fn sift_by_part<B: Batch>(
    batch: &B,
    part: &B::Part,
    keep: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    let cost = batch.sift(part, keep, chosen, budget);
    budget.charge(cost)
}

fn sift_by_loose<B: Batch>(
    batch: &B,
    loose: &Loose<'_>,
    keep: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    if !loose.rent.is_bought() {
        let lookups =
            loose.lookup_cost() * bitset::count(chosen) + Cost::of_bytes(batch.byte_len(chosen));
        loose.rent.pay(lookups);
        if !loose.rent.is_worth_buying() {
            budget.charge(lookups)?;
            bitset::retain(chosen, |index| keep.accepts(loose.contains(batch.member(index))));
            return Ok(());
        }
    }
    match batch.part_of(loose.sorted(batch.homes(), budget)?) {
        Some(part) => sift_by_part(batch, part, keep, chosen, budget),
        None => sift_by_part(batch, &B::Part::default(), keep, chosen, budget),
    }
}

/// The `rule` and the `nodes` are those of the whole tally.
#[inline]
fn sift_by_band<B: Batch>(
    batch: &B,
    rule: Rule,
    nodes: &[Node<'_, B::Part>],
    band: &Band<B::Part>,
    keep: Keep,
    chosen: &mut [u64],
    budget: &mut Budget,
) -> Sifted {
    let nodes = &nodes[band.nodes.clone()];
    if let Some(rent) = &band.rent
        && rent.is_worth_buying()
    {
        let part = rent.buy(budget, || batch.build(rule, nodes))?;
        return sift_by_part(batch, part, keep, chosen, budget);
    }
    let before = budget.spent();
    if rule == Rule::ANY {
        in_either_way(Keep::Unshared, keep, chosen, budget, |chosen, budget| {
            sift_by_each(batch, nodes, Keep::Unshared, chosen, budget)
        })?;
    } else {
        in_either_way(Keep::Shared, keep, chosen, budget, |chosen, budget| {
            sift_by_count(batch, rule, Counted::NotYet, nodes, chosen, budget)
        })?;
    }
    if let Some(rent) = &band.rent {
        rent.pay(budget.spent().less(before));
    }
    Ok(())
}
